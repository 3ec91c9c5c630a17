package provision

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"

	"golang.org/x/sys/unix"

	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/mogrify/internal/sandbox"
)

// script runs a script in the root, or for the stage post, beside it.
func (w *worker) script(ctx context.Context, p *program) error {
	repository, asBuilder := w.job.Repository, gardenlinux.ExpectsBuilder(&p.Line)
	return w.Chroot(func(c *sandbox.ChrootSession) error {
		if w.job.Root.Stage == "post" {
			if !asBuilder { // the builder takes /builder out of the root before this stage
				repository.MountIn(c, false)
			}
			if c.Err() != nil {
				return c.Err()
			}
			return repository.WithHostEnv(w.Sandbox, &p.Line, func(e *gardenlinux.HostEnv) error { return w.runOnHost(ctx, e, p, e.Path(w.Root)) })
		}
		c.DenyServices()
		if !w.job.Root.OwnResolver && !c.HasNameserver() {
			c.LendResolver()
		}
		repository.MountIn(c, asBuilder)
		path := repository.Show(c, p.File)
		if c.Err() != nil {
			return c.Err()
		}
		return w.runScript(&p.Line, func(path string, args ...string) *exec.Cmd { return w.Inside(ctx, path, args...) }, path)
	})
}

func (w *worker) runOnHost(ctx context.Context, e *gardenlinux.HostEnv, p *program, args ...string) error {
	return w.runScript(&p.Line, func(path string, args ...string) *exec.Cmd { return e.Command(ctx, path, args...) }, e.Path(p.File), args...)
}

// runScript runs a script line's program, with a shell if it has no #! line.
func (w *worker) runScript(a *lexer.Action, command func(path string, args ...string) *exec.Cmd, path string, args ...string) error {
	name := filepath.Base(a.Payload)
	label := cmp.Or(a.Get("feature"), name)
	err := w.Run(command(path, args...), label)
	missing := "the program on its #! line is not there; a script in the root has only the root's packages"
	if errors.Is(err, unix.ENOEXEC) {
		missing = "it has no #! line, and the root has no /bin/sh"
		err = w.Run(command("/bin/sh", append([]string{path}, args...)...), label)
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
		err = gardenlinux.ExplainFailure(err)
	}
	if w.job.Query != nil {
		return fmt.Errorf("%s failed: %w", a.Payload, err)
	}
	if a.Get("feature") != "" {
		name += " of the feature " + label
	}
	return a.Origin().Errorf("%s failed: %w", name, err)
}
