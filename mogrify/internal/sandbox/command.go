package sandbox

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const lastLines = 10 // of a program's output, for when it fails

// Environment has nothing of the host's but how to reach the network. The
// sandbox's variables come after those in more, and so override them.
func (s *Sandbox) Environment(more ...string) []string {
	env := []string{"LC_ALL=C.UTF-8", "TZ=UTC", "DEBIAN_FRONTEND=noninteractive"}
	for _, name := range []string{"http_proxy", "https_proxy", "no_proxy"} {
		if value := cmp.Or(os.Getenv(name), os.Getenv(strings.ToUpper(name))); value != "" {
			env = append(env, name+"="+value)
		}
	}
	return slices.Concat(env, more, s.Variables)
}

func (s *Sandbox) sourceDateEpoch() string {
	const day = 86400 // a password that was set on day 0 must be changed at the next login
	return "SOURCE_DATE_EPOCH=" + strconv.FormatInt(max(s.Time, day), 10)
}

// HostPath returns the PATH of programs outside the root.
func HostPath() string { return os.Getenv("PATH") + ":/usr/sbin:/sbin" }

// Inside returns a command that runs in the root.
func (s *Sandbox) Inside(ctx context.Context, path string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Dir, cmd.SysProcAttr = "/", &syscall.SysProcAttr{Chroot: s.Root}
	cmd.Env = s.Environment("PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/root", s.sourceDateEpoch())
	return cmd
}

// Outside returns a command that runs with the host's programs, and whose
// temporary files go when the worker does.
func (s *Sandbox) Outside(ctx context.Context, path string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Env = append(s.Environment(s.sourceDateEpoch()), "PATH="+HostPath(), "HOME="+s.tempDir(), "TMPDIR="+s.tempDir())
	return cmd
}

// A Failure is the end of a program that did not succeed.
type Failure struct {
	status error
	Lines  []string // the last lines that it printed
}

func (f *Failure) Error() string {
	return strings.Join(slices.Concat([]string{f.status.Error()}, f.Lines), "\n  ")
}

// Run runs cmd. Output for which cmd has no other place is logged under the label,
// unless the label is "".
func (s *Sandbox) Run(cmd *exec.Cmd, label string) error {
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
	cmd.WaitDelay = time.Second // for a leftover process that holds its input or output
	err = cmd.Start()
	_ = end.Close()
	if err != nil {
		return err
	}
	tail := make(chan []string)
	go func() { tail <- s.relay(output, label) }()
	err = cmd.Wait()
	killLeftovers()
	lines := <-tail
	if err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return &Failure{err, lines}
	}
	return nil
}

// relay logs a program's output, and returns the last lines.
func (s *Sandbox) relay(output io.Reader, label string) (lines []string) {
	r := bufio.NewReader(output)
	for {
		line, _, err := r.ReadLine()
		if err != nil {
			return lines
		}
		lines = append(lines[max(0, len(lines)+1-lastLines):], string(line))
		if label != "" {
			_, _ = fmt.Fprintf(s.Log, "[%s] %s\n", label, line)
		}
	}
}

// killLeftovers kills what a program has left running. The worker is process 1 of
// its namespace, so "all others" are those and no more.
func killLeftovers() {
	if os.Getpid() != 1 {
		return
	}
	for unix.Kill(-1, unix.SIGKILL) == nil {
		if _, err := unix.Wait4(-1, nil, 0, nil); errors.Is(err, unix.ECHILD) {
			return
		}
	}
}
