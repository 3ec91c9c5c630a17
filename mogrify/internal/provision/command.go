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
)

const lastLines = 10 // of a program's output, for when it fails

// environment has nothing of the host's but how to reach the network.
func (w *worker) environment() []string {
	env := []string{
		"PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME=/root", "LC_ALL=C.UTF-8", "TZ=UTC",
		"DEBIAN_FRONTEND=noninteractive",
	}
	const day = 86400 // a password that was set on day 0 must be changed at the next login
	env = append(env, "SOURCE_DATE_EPOCH="+strconv.FormatInt(max(w.newest, day), 10))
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
	cmd.Env = append(w.environment(), "PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin", "HOME="+w.temporary(), "TMPDIR="+w.temporary())
	return cmd
}

// temporary is apart from the rest of the scratch directory, so that a script
// which clears its TMPDIR meets no mount.
func (w *worker) temporary() string { return filepath.Join(w.Scratch, "tmp") }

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
				_, _ = fmt.Fprintf(w.log, "[%s] %s\n", label, line)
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
