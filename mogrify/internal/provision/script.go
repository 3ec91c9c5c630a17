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

// runRootScript runs the script of a script line. A script of the stage "post" runs on the
// host, with the root's path as its argument. Any other script runs chrooted to the root.
func (w *worker) runRootScript(ctx context.Context, p *program) error {
	return w.Chroot(func(c *sandbox.ChrootSession) error {
		if w.job.Root.Stage == "post" {
			return w.runPostScript(ctx, c, p)
		}
		return w.runInChroot(ctx, c, p)
	})
}

// runPostScript runs a script on the host while the session keeps its mounts in the root.
func (w *worker) runPostScript(ctx context.Context, c *sandbox.ChrootSession, p *program) error {
	repository := w.job.Repository
	// The Garden Linux builder takes /builder out of the root before this stage, so its scripts do not
	// expect that directory. Other scripts get it, but without the builder's programs and writable .build.
	if !gardenlinux.ExpectsBuilder(&p.Line) {
		const asBuilder = false
		repository.MountIn(c, asBuilder)
	}
	if c.Err() != nil {
		return c.Err()
	}
	return repository.WithHostEnv(w.Sandbox, &p.Line, func(e *gardenlinux.HostEnv) error {
		return w.runOnHost(ctx, e, p, e.Path(w.Root))
	})
}

// runInChroot adds to the session what a script needs, and runs the script in the root.
func (w *worker) runInChroot(ctx context.Context, c *sandbox.ChrootSession, p *program) error {
	repository := w.job.Repository
	c.DenyServices()
	// The script gets the host's name servers, unless the input supplies /etc/resolv.conf or the root names a server.
	if !w.job.Root.OwnResolver && !c.HasNameserver() {
		c.AddHostResolvConf()
	}
	repository.MountIn(c, gardenlinux.ExpectsBuilder(&p.Line))
	script := repository.MakeVisible(c, p.File)
	if c.Err() != nil {
		return c.Err()
	}
	command := func(path string, args ...string) *exec.Cmd { return w.ChrootCommand(ctx, path, args...) }
	return w.runScript(&p.Line, command, script)
}

// runOnHost runs the script of p in the environment e.
func (w *worker) runOnHost(ctx context.Context, e *gardenlinux.HostEnv, p *program, args ...string) error {
	command := func(path string, args ...string) *exec.Cmd { return e.Command(ctx, path, args...) }
	return w.runScript(&p.Line, command, e.Path(p.File), args...)
}

// A commandFunc makes a command that runs in a particular environment.
type commandFunc func(path string, args ...string) *exec.Cmd

// runScript runs the script at path for a provisioning line, and explains a failure in terms of
// that line. A script that has no #! line is run by /bin/sh.
func (w *worker) runScript(line *lexer.Action, command commandFunc, path string, args ...string) error {
	name := filepath.Base(line.Payload)
	label := cmp.Or(line.Get("feature"), name)
	err := w.Run(command(path, args...), label)
	needsShell := errors.Is(err, unix.ENOEXEC)
	if needsShell {
		err = w.Run(command("/bin/sh", append([]string{path}, args...)...), label)
	}
	if err == nil {
		return nil
	}

	// The script itself is known to exist, so ENOENT is about its interpreter.
	noInterpreter := errors.Is(err, unix.ENOENT)
	onHost := line.Type == "artifact" || line.Get("stage") == "post"
	switch {
	case noInterpreter && onHost:
		err = errors.New("the program on its #! line is missing")
	case noInterpreter && needsShell:
		err = errors.New("it has no #! line, and the root has no /bin/sh")
	case noInterpreter:
		err = errors.New("the program on its #! line is missing; a script in the root has only the root's packages")
	case onHost:
		err = gardenlinux.ExplainFailure(err)
	}
	if w.job.Query != nil { // A script that is run as a [query] has no line in the input to point to.
		return fmt.Errorf("%s failed: %w", line.Payload, err)
	}
	if line.Get("feature") != "" {
		name += " of the feature " + label
	}
	return line.Origin().Errorf("%s failed: %w", name, err)
}
