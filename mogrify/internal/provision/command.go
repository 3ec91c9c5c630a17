package provision

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"mogrify/lexer"
)

const lastLines = 10 // of a program's output, for when it fails

// environment has nothing of the host's but how to reach the network.
func (w *worker) environment() []string {
	env := []string{
		"PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/root", "LC_ALL=C.UTF-8", "TZ=UTC",
		"DEBIAN_FRONTEND=noninteractive",
	}
	if w.newest > 0 {
		env = append(env, "SOURCE_DATE_EPOCH="+strconv.FormatInt(w.newest, 10))
	}
	for _, name := range []string{"http_proxy", "https_proxy", "no_proxy"} {
		if value := cmp.Or(os.Getenv(name), os.Getenv(strings.ToUpper(name))); value != "" {
			env = append(env, name+"="+value)
		}
	}
	return append(env, w.variables()...)
}

// inside returns a command that runs in the root.
func (w *worker) inside(ctx context.Context, path string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Dir, cmd.Env, cmd.SysProcAttr = "/", w.environment(), &syscall.SysProcAttr{Chroot: w.root}
	return cmd
}

// outside returns a command that runs with the host's programs, and whose
// temporary files go when the worker does.
func (w *worker) outside(ctx context.Context, path string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Dir = w.setting("builder.dir")
	cmd.Env = append(w.environment(), "PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin", "HOME="+w.Scratch, "TMPDIR="+w.Scratch)
	return cmd
}

// execute runs cmd, and logs its output under a label unless that is "".
func (w *worker) execute(cmd *exec.Cmd, label string) error {
	output, end, err := os.Pipe()
	if err != nil {
		return err
	}
	defer output.Close()
	cmd.Stdout, cmd.Stderr = end, end
	err = cmd.Start()
	if _ = end.Close(); err != nil {
		return err
	}
	tail := make(chan []string)
	go func() {
		var lines []string
		for r := bufio.NewReader(output); ; {
			line, _, err := r.ReadLine()
			if err != nil {
				tail <- lines
				return
			}
			if lines = append(lines[max(0, len(lines)+1-lastLines):], string(line)); label != "" {
				fmt.Fprintf(w.log, "[%s] %s\n", label, line)
			}
		}
	}()
	err = cmd.Wait()
	endStrays()
	lines := <-tail
	if err != nil {
		return errors.New(strings.Join(slices.Insert(lines, 0, err.Error()), "\n  "))
	}
	return nil
}

// endStrays kills what a program has left running. The worker is process 1 of
// its namespace, so "all others" are those and no more.
func endStrays() {
	if os.Getpid() != 1 {
		return
	}
	for unix.Kill(-1, unix.SIGKILL) == nil {
		if _, err := unix.Wait4(-1, nil, 0, nil); errors.Is(err, unix.ECHILD) {
			return
		}
	}
}

// runScript runs a script line's program, with a shell if it has no #! line.
func (w *worker) runScript(a *lexer.Action, command func(path string, args ...string) *exec.Cmd, path string, args ...string) error {
	name := filepath.Base(a.Payload)
	label := cmp.Or(a.Get("feature"), name)
	err := w.execute(command(path, args...), label)
	if errors.Is(err, unix.ENOEXEC) {
		err = w.execute(command("/bin/sh", append([]string{path}, args...)...), label)
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.ENOENT):
		err = errors.New("the program on its #! line is not there")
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
	return w.enter(func(v *visit) error {
		if stage == "post" {
			return w.runScript(a, func(path string, args ...string) *exec.Cmd { return w.outside(ctx, path, args...) }, path, w.root)
		}
		if path = v.show(path); v.err != nil {
			return v.err
		}
		return w.runScript(a, func(path string, args ...string) *exec.Cmd { return w.inside(ctx, path, args...) }, path)
	})
}

// show returns a path at which a file of the host is seen in the root.
func (v *visit) show(path string) string {
	dir, seen := v.setting("builder.dir"), "/builder"
	if features := v.setting("builder.features"); features != "" {
		dir, seen = features, "/builder/features"
	}
	if dir != "" {
		dir, _ = filepath.Abs(dir)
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
	return w.timed("."+a.Get("ext"), func() error {
		return w.runScript(a, func(path string, args ...string) *exec.Cmd { return w.outside(ctx, path, args...) }, path, w.Artifact...)
	})
}
