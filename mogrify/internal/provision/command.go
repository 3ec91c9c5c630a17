package provision

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const lastLines = 10 // of a program's output, for when it fails

// environment has nothing of the host's but how to reach the network. The
// stream's variables come after those in more, and so override them.
func (w *worker) environment(more ...string) []string {
	env := []string{"LC_ALL=C.UTF-8", "TZ=UTC", "DEBIAN_FRONTEND=noninteractive"}
	for _, name := range []string{"http_proxy", "https_proxy", "no_proxy"} {
		if value := cmp.Or(os.Getenv(name), os.Getenv(strings.ToUpper(name))); value != "" {
			env = append(env, name+"="+value)
		}
	}
	return slices.Concat(env, more, w.variables())
}

func (w *worker) sourceDateEpoch() string {
	const day = 86400 // a password that was set on day 0 must be changed at the next login
	return "SOURCE_DATE_EPOCH=" + strconv.FormatInt(max(w.newest, day), 10)
}

func hostPath() string { return os.Getenv("PATH") + ":/usr/sbin:/sbin" }

// inside returns a command that runs in the root.
func (w *worker) inside(ctx context.Context, path string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Dir, cmd.SysProcAttr = "/", &syscall.SysProcAttr{Chroot: w.root}
	cmd.Env = w.environment("PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/root", w.sourceDateEpoch())
	return cmd
}

// outside returns a command that runs with the host's programs, and whose
// temporary files go when the worker does.
func (w *worker) outside(ctx context.Context, path string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Env = append(w.environment(w.sourceDateEpoch()), "PATH="+hostPath(), "HOME="+w.temporary(), "TMPDIR="+w.temporary())
	return cmd
}

// temporary is apart from the rest of the scratch directory, so that a script
// which clears its TMPDIR meets no mount.
func (w *worker) temporary() string { return filepath.Join(w.Scratch, "tmp") }

// A failure is the end of a program that did not succeed.
type failure struct {
	status error
	lines  []string // the last that it printed
}

func (f *failure) Error() string {
	return strings.Join(slices.Concat([]string{f.status.Error()}, f.lines), "\n  ")
}

// execute runs cmd, and logs its output under a label unless that is "", or cmd
// has a place for it.
func (w *worker) execute(cmd *exec.Cmd, label string) error {
	output, end, err := os.Pipe()
	if err != nil {
		return err
	}
	defer output.Close()
	if cmd.Stdout == nil {
		cmd.Stdout = end
	}
	if cmd.Stderr == nil {
		cmd.Stderr = end
	}
	cmd.WaitDelay = time.Second // for a stray that holds its input or output
	err = cmd.Start()
	_ = end.Close()
	if err != nil {
		return err
	}
	tail := make(chan []string)
	go func() { tail <- w.relay(output, label) }()
	err = cmd.Wait()
	endStrays()
	lines := <-tail
	if err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return &failure{err, lines}
	}
	return nil
}

// relay logs a program's output, and returns the last lines.
func (w *worker) relay(output io.Reader, label string) (lines []string) {
	r := bufio.NewReader(output)
	for {
		line, _, err := r.ReadLine()
		if err != nil {
			return lines
		}
		lines = append(lines[max(0, len(lines)+1-lastLines):], string(line))
		if label != "" {
			w.progress("[%s] %s\n", label, line)
		}
	}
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
