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

// tailLines is how many of a program's last lines of output a [Failure] keeps.
const tailLines = 10

// Environment returns the variables for a program. Of the host's variables, it passes on
// only the proxy settings. It then adds extraVars, which have the form NAME=VALUE.
// [Sandbox.Variables] come last, and so override extraVars.
func (s *Sandbox) Environment(extraVars ...string) []string {
	env := []string{"LC_ALL=C.UTF-8", "TZ=UTC", "DEBIAN_FRONTEND=noninteractive"}
	for _, name := range []string{"http_proxy", "https_proxy", "no_proxy"} {
		if value := cmp.Or(os.Getenv(name), os.Getenv(strings.ToUpper(name))); value != "" {
			env = append(env, name+"="+value)
		}
	}
	return slices.Concat(env, extraVars, s.Variables)
}

// sourceDateEpoch returns the variable SOURCE_DATE_EPOCH. Its value is at least one day, since in
// /etc/shadow a password that was set on day 0 must be changed at the next login.
func (s *Sandbox) sourceDateEpoch() string {
	const day = 86400
	return "SOURCE_DATE_EPOCH=" + strconv.FormatInt(max(s.Time, day), 10)
}

// HostSearchPath returns the PATH of programs outside the root.
func HostSearchPath() string { return cmp.Or(os.Getenv("PATH"), "/usr/bin:/bin") + ":/usr/sbin:/sbin" }

// ChrootCommand returns a command that runs chrooted to the root.
func (s *Sandbox) ChrootCommand(ctx context.Context, path string, args ...string) *exec.Cmd {
	const searchPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Chroot: s.Root}
	cmd.Dir = "/"
	cmd.Env = s.Environment("PATH="+searchPath, "HOME=/root", s.sourceDateEpoch())
	return cmd
}

// HostCommand returns a command that sees the host's files and programs. Its HOME and
// TMPDIR are in the scratch directory, and so disappear when the worker ends.
func (s *Sandbox) HostCommand(ctx context.Context, path string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Env = s.Environment(s.sourceDateEpoch())
	cmd.Env = append(cmd.Env, "PATH="+HostSearchPath(), "HOME="+s.tempDir(), "TMPDIR="+s.tempDir())
	return cmd
}

// A Failure is the error for a program that started but did not succeed.
type Failure struct {
	status error
	Lines  []string // the last lines that the program printed
}

func (f *Failure) Error() string {
	return strings.Join(slices.Concat([]string{f.status.Error()}, f.Lines), "\n  ")
}

// Run runs cmd, and then kills any processes that cmd has left behind. It captures the
// standard output and error, unless the caller has set them in cmd, and logs each line with the label.
// If the label is "", the output appears only in a [Failure].
func (s *Sandbox) Run(cmd *exec.Cmd, label string) error {
	readEnd, writeEnd, err := os.Pipe()
	if err != nil {
		return err
	}
	defer readEnd.Close()
	if cmd.Stdout == nil {
		cmd.Stdout = writeEnd
	}
	if cmd.Stderr == nil {
		cmd.Stderr = writeEnd
	}
	// Without a limit, Wait would hang on a leftover process that holds cmd's input or output.
	cmd.WaitDelay = time.Second
	err = cmd.Start()
	_ = writeEnd.Close() // The program has its own copy, and the output ends only when all copies are closed.
	if err != nil {
		return err
	}
	tail := make(chan []string)
	go func() { tail <- s.logOutput(readEnd, label) }()
	err = cmd.Wait()
	killLeftovers()
	lines := <-tail
	// ErrWaitDelay means that the program itself succeeded, and only a leftover process held a pipe open.
	if err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return &Failure{err, lines}
	}
	return nil
}

// logOutput logs a program's output unless the label is "", and returns the last lines.
func (s *Sandbox) logOutput(output io.Reader, label string) (tail []string) {
	r := bufio.NewReader(output)
	for {
		line, _, err := r.ReadLine()
		if err != nil {
			return tail
		}
		if len(tail) == tailLines {
			tail = tail[1:]
		}
		tail = append(tail, string(line))
		if label != "" {
			_, _ = fmt.Fprintf(s.Log, "[%s] %s\n", label, line)
		}
	}
}

// killLeftovers kills and reaps the processes that a program has left running. The pid -1
// means every process but the caller. That is safe only because the worker is process 1 of
// its own PID namespace, where all other processes come from its programs.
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
