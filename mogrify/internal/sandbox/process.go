package sandbox

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mogrify/transform/hostpath"
	"mogrify/transform/tempfile"
)

// A Process is the parent's handle on a worker, which runs in new namespaces.
type Process struct {
	Config   Config    // what the worker must pass to [Enter]
	Requests io.Writer // the worker's standard input
	Replies  io.Reader // what the worker writes to [ReplyFD]

	requestPipe, replyPipe io.Closer       // the parent's ends of Requests and Replies
	ended                  chan error      // the result of waiting for the worker
	stderr                 strings.Builder // the messages of unshare, or of a worker that crashes
}

// A Config tells the worker about its namespaces. The parent sends it to the worker.
type Config struct {
	Scratch string // an empty directory to mount on
	Outside string // the parent's mount namespace, which the worker must not be in
}

// ReplyFD is the descriptor on which a [Process] writes to its parent.
const ReplyFD = 3

// Start starts a command as the user root of new namespaces. For an ordinary user, allIDs
// maps the user's subordinate ids too, so that the command can give files to other
// owners. The command must stop at the end of its standard input, which is closed when
// ctx is cancelled.
func Start(ctx context.Context, allIDs bool, command []string) (_ *Process, err error) {
	p := &Process{Config: Config{Outside: mountNamespace()}, ended: make(chan error, 1)}
	replies, replyEnd, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer replyEnd.Close()
	p.Replies, p.replyPipe = replies, replies
	p.Config.Scratch, err = makeScratch()
	if err != nil {
		return nil, errors.Join(err, replies.Close())
	}

	cmd := unshare(ctx, allIDs, command...)
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, errors.Join(err, replies.Close(), os.Remove(p.Config.Scratch))
	}
	p.Requests, p.requestPipe = input, input
	cmd.Stderr = &p.stderr
	cmd.ExtraFiles = []*os.File{replyEnd} // The first extra file becomes ReplyFD.
	cmd.Cancel = input.Close
	cmd.WaitDelay = 3 * time.Second // A cancelled worker is killed after this time.
	started := make(chan error)
	go func() { p.ended <- runTiedToParent(cmd, func(err error) { started <- err }) }()
	if <-started != nil {
		return nil, p.Close() // Close cleans up, and gets the same error from p.ended.
	}
	return p, nil
}

// Close tells the worker to stop and waits for it. It returns an error if the worker failed.
func (p *Process) Close() error {
	// The end of its input tells the worker to stop. Only the result of the worker matters, so errors in
	// closing the pipes are ignored.
	_ = p.requestPipe.Close()
	_ = p.replyPipe.Close()
	err := <-p.ended
	// The directory is empty, since its files were in the worker's mount namespace.
	_ = os.Remove(p.Config.Scratch)
	if err != nil {
		stderr := strings.TrimRight("\n"+p.stderr.String(), "\n")
		return fmt.Errorf("the namespaces could not be set up, or their worker was killed: unshare: %w%s", err, stderr)
	}
	return nil
}

// CanStart reports whether this machine can [Start] a command without allIDs. Such a
// command needs neither root nor subordinate ids.
func CanStart(ctx context.Context) bool { return unshare(ctx, false, "true").Run() == nil }

// unshare wraps a command in unshare(1). See [Start] for allIDs.
func unshare(ctx context.Context, allIDs bool, command ...string) *exec.Cmd {
	args := []string{
		"--mount", "--propagation", "private",
		"--pid", "--fork", "--kill-child", "--mount-proc",
		"--uts", "--ipc",
	}
	if os.Geteuid() != 0 {
		args = append(args, "--user", "--map-root-user")
		if allIDs {
			args = append(args, "--map-auto")
		}
	}
	cmd := exec.CommandContext(ctx, "unshare", slices.Concat(args, []string{"--"}, command)...)
	cmd.Env = slices.DeleteFunc(os.Environ(), isFakerootVariable)
	return cmd
}

// isFakerootVariable reports whether NAME=VALUE may load or configure fakeroot, pseudo or
// a similar tool. The worker must run without those tools: its root directory has real
// owners and devices, and unshare must learn the real user.
func isFakerootVariable(variable string) bool {
	prefixes := []string{"LD_PRELOAD=", "FAKEROOT", "FAKED_MODE=", "FAKECHROOT", "PSEUDO_"}
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(variable, prefix) })
}

// makeScratch makes the directory on which a worker mounts its tmpfs. The path goes into
// apt's sources and settings, which cannot quote every character. So /tmp is used in
// place of a TMPDIR that has unusual characters.
func makeScratch() (string, error) {
	dir, err := hostpath.Abs(os.TempDir())
	if err != nil {
		return "", err
	}
	dir, err = filepath.EvalSymlinks(dir)
	if err != nil {
		return "", fmt.Errorf("TMPDIR: %w", err)
	}
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-"
	if strings.Trim(dir, plain) != "" {
		if scratch, err := tempfile.Mkdir("/tmp"); err == nil {
			return scratch, nil
		}
	}
	return tempfile.Mkdir(dir)
}

// mountNamespace returns the kernel's name for the mount namespace of this process. It returns "" if /proc
// does not give the name.
func mountNamespace() string {
	name, _ := os.Readlink("/proc/self/ns/mnt")
	return name
}
