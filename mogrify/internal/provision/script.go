package provision

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"mogrify/lexer"
)

// runScript runs a script line's program, with a shell if it has no #! line.
func (w *worker) runScript(a *lexer.Action, command func(path string, args ...string) *exec.Cmd, path string, args ...string) error {
	name := filepath.Base(a.Payload)
	label := cmp.Or(a.Get("feature"), name)
	err := w.execute(command(path, args...), label)
	missing := "the program on its #! line is not there; a script in the root has only the root's packages"
	if errors.Is(err, unix.ENOEXEC) {
		missing = "it has no #! line, and the root has no /bin/sh"
		err = w.execute(command("/bin/sh", append([]string{path}, args...)...), label)
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.ENOENT):
		err = errors.New(missing)
	}
	if a.Get("feature") != "" {
		name += " of the feature " + label
	}
	return a.Origin().Errorf("%s failed: %w", name, err)
}

// runOutside runs a script with the host's programs, in the repository.
func (w *worker) runOutside(ctx context.Context, a *lexer.Action, path string, args ...string) error {
	return w.onHost(func(root string) error {
		return w.runScript(a, func(path string, args ...string) *exec.Cmd {
			cmd := w.outside(ctx, path, args...)
			cmd.Dir, cmd.SysProcAttr = w.folder("builder.dir"), &syscall.SysProcAttr{Chroot: root}
			return cmd
		}, path, args...)
	})
}

// script runs a script in the root, or for the stage post, beside it.
func (w *worker) script(ctx context.Context, a *lexer.Action, stage string) error {
	path, err := FindScript(w.store, a)
	if err != nil {
		return err
	}
	return w.enter(func(v *visit) error {
		if stage == "post" {
			return w.runOutside(ctx, a, path, w.root)
		}
		if path = v.show(path); v.err != nil {
			return v.err
		}
		return w.runScript(a, func(path string, args ...string) *exec.Cmd { return w.inside(ctx, path, args...) }, path)
	})
}

// show returns a path at which a file of the host is seen in the root.
func (v *visit) show(path string) string {
	dir, seen := v.folder("builder.dir"), "/builder"
	if features := v.folder("builder.features"); dir != "" && features != "" {
		dir, seen = features, "/builder/features"
	}
	if dir != "" {
		if rel, err := filepath.Rel(dir, path); err == nil && filepath.IsLocal(rel) {
			// Unless it is a link that leads out of what is mounted.
			if _, err := v.dir.Stat(filepath.Join(seen[1:], rel)); err == nil {
				return filepath.Join(seen, rel)
			}
		}
	}
	v.mount(".mogrify", func(at string) error {
		content, err := os.ReadFile(path)
		if err == nil {
			err = mountMemory(at)
		}
		if err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(at, filepath.Base(path)), content, 0o755)
	})
	return "/.mogrify/" + filepath.Base(path)
}

// artifact runs an image or convert script. It is root in its namespaces, so it
// can unpack a tar with its owners and mount a tmpfs.
func (w *worker) artifact(ctx context.Context) error {
	a := &w.Lines[len(w.Lines)-1]
	path, err := FindScript(w.store, a)
	if err != nil {
		return err
	}
	return w.timed("."+a.Get("ext"), func() error { return w.runOutside(ctx, a, path, w.Artifact...) })
}
