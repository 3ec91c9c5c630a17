package provision

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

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
	onHost := a.Type == "artifact" || a.Get("stage") == "post"
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.ENOENT) && onHost:
		err = errors.New("the program on its #! line is not there")
	case errors.Is(err, unix.ENOENT):
		err = errors.New(missing)
	case onHost:
		err = nameMissing(err)
	}
	if w.Query != nil {
		return fmt.Errorf("%s failed: %w", a.Payload, err)
	}
	if a.Get("feature") != "" {
		name += " of the feature " + label
	}
	return a.Origin().Errorf("%s failed: %w", name, err)
}

// script runs a script in the root, or for the stage post, beside it.
func (w *worker) script(ctx context.Context, a *lexer.Action, stage string) error {
	path, err := FindScript(w.store, a)
	if err != nil {
		return err
	}
	w.watch(path, forBuilder(a))
	return w.enter(func(v *visit) error {
		if stage != "post" {
			return v.runInside(ctx, a, path)
		}
		if !forBuilder(a) { // which takes /builder out of the root before this stage
			v.mountRepository(false)
		}
		if v.err != nil {
			return v.err
		}
		return w.surround(a, "", func(s *surroundings) error {
			return w.reads.during(func() error { return s.run(ctx, a, path, s.seen(w.root)) })
		})
	})
}

func (v *visit) runInside(ctx context.Context, a *lexer.Action, path string) error {
	v.mountRepository(forBuilder(a))
	path = v.show(path)
	if v.err != nil {
		return v.err
	}
	command := func(path string, args ...string) *exec.Cmd { return v.inside(ctx, path, args...) }
	return v.reads.during(func() error { return v.runScript(a, command, path) })
}

// show returns a path at which a file of the host is seen in the root.
func (v *visit) show(path string) string {
	if seen := v.atBuilder(v.root, path); seen != "" {
		return seen
	}
	v.shown++
	dir := asideFolder
	if v.shown > 1 {
		dir = fmt.Sprint(asideFolder, v.shown)
	}
	v.mount(dir[1:], func(at string) error {
		content, err := os.ReadFile(path)
		if err == nil {
			err = mountMemory(at)
		}
		if err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(at, filepath.Base(path)), content, 0o755)
	})
	return filepath.Join(dir, filepath.Base(path))
}
