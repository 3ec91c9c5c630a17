package tool

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"
)

// Run runs a program in the work directory, and returns what it said on stderr.
func (w *Workdir) Run(ctx context.Context, name string, args ...string) (string, error) {
	p, err := w.Start(ctx, name, args...)
	if err != nil {
		return "", err
	}
	return p.Wait()
}

// A Process is a running program that reads lines from this one.
type Process struct {
	pipe  *os.File
	lines *bufio.Writer

	ended  chan struct{} // is closed once the rest are set
	stderr string
	err    error
}

// Start starts a program in the work directory. The caller must wait for it.
func (w *Workdir) Start(ctx context.Context, name string, args ...string) (*Process, error) {
	if err := Require(name); err != nil {
		return nil, err
	}
	stdout, err := os.Create(w.Path(Output))
	if err != nil {
		return nil, err
	}
	stdin, pipe, err := os.Pipe()
	if err != nil {
		_ = stdout.Close()
		return nil, err
	}
	cmd := exec.CommandContext(ctx, find(name), args...)
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.WaitDelay = w.dir, stdin, stdout, time.Second
	cmd.Env = append([]string{"PATH=" + os.Getenv("PATH"), "HOME=" + w.dir, "TMPDIR=" + w.dir, "TZ=UTC", "LC_ALL=C.UTF-8"}, w.Env...)

	p := &Process{pipe: pipe, lines: bufio.NewWriter(pipe), ended: make(chan struct{})}
	go func() {
		defer close(p.ended)
		defer stdout.Close()
		defer stdin.Close() // so that a write to a dead program fails, and does not block
		p.stderr, p.err = w.runToEnd(ctx, name, cmd)
	}()
	return p, nil
}

func (w *Workdir) runToEnd(ctx context.Context, name string, cmd *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	err := run(cmd)
	if err == nil {
		return stderr.String(), nil
	}
	said := strings.Join(strings.Fields(stderr.String()), " ")
	if strings.Contains(said, "No space left on device") {
		return "", w.NoSpace()
	}
	if said != "" {
		err = fmt.Errorf("%w: %s", err, said)
	}
	return "", cmp.Or(context.Cause(ctx), fmt.Errorf("%s: %w", name, err))
}

// WriteLine adds a line to the program's input. It fails if the program has ended.
func (p *Process) WriteLine(line string) error {
	_, _ = p.lines.WriteString(line) // the writer keeps its first error
	return p.lines.WriteByte('\n')
}

// Wait ends the program's input, and returns what it said on stderr.
func (p *Process) Wait() (string, error) {
	unread := p.lines.Flush()
	_ = p.pipe.Close()
	<-p.ended
	return p.stderr, cmp.Or(p.err, unread)
}
