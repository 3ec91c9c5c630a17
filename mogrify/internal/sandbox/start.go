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

	"mogrify/transform/tempfile"
)

// A Process is a program that runs in new namespaces, as seen from outside them.
type Process struct {
	Entry    Entry     // for the program to pass to [Enter]
	Requests io.Writer // its standard input
	Replies  io.Reader // what it writes to [ReplyFD]

	input, output io.Closer
	ended         chan error
	complaint     strings.Builder // of unshare itself, or of a program that crashes
}

// An Entry is what the program in the namespaces needs to know of them.
type Entry struct {
	Scratch string // an empty directory to mount on
	Outside string // the mount namespace that the program must not be in
}

// ReplyFD is the descriptor on which a [Process] writes to its parent.
const ReplyFD = 3

// Start starts a command as the root of new namespaces. With allIDs, that root can
// give files to other users too. The end of its input asks the command to stop.
func Start(ctx context.Context, allIDs bool, command []string) (_ *Process, err error) {
	p := &Process{Entry: Entry{Outside: mountNamespace()}, ended: make(chan error, 1)}
	replies, replyEnd, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer replyEnd.Close()
	p.Replies, p.output = replies, replies
	p.Entry.Scratch, err = makeScratch()
	if err != nil {
		return nil, errors.Join(err, replies.Close())
	}

	cmd := unshare(ctx, allIDs, command...)
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, errors.Join(err, replies.Close(), os.Remove(p.Entry.Scratch))
	}
	p.Requests, p.input = input, input
	cmd.Stderr, cmd.ExtraFiles = &p.complaint, []*os.File{replyEnd}
	cmd.Cancel, cmd.WaitDelay = input.Close, 3*time.Second
	started := make(chan error)
	go func() { p.ended <- run(cmd, func(err error) { started <- err }) }()
	if <-started != nil {
		return nil, p.Close()
	}
	return p, nil
}

// Close ends the program, and reports why it failed if it did.
func (p *Process) Close() error {
	_ = p.input.Close()
	_ = p.output.Close()
	err := <-p.ended
	_ = os.Remove(p.Entry.Scratch) // it is empty, since its files were in the program's mount namespace
	if err != nil {
		said := strings.TrimRight("\n"+p.complaint.String(), "\n")
		return fmt.Errorf("the namespaces could not be set up, or their worker was killed: unshare: %w%s", err, said)
	}
	return nil
}

// CanStart reports whether this machine can [Start] a command without allIDs, which
// takes neither root nor a range of ids.
func CanStart(ctx context.Context) bool { return unshare(ctx, false, "true").Run() == nil }

// unshare returns a command that runs in new namespaces, as their root. With
// allIDs, that can give files to other users too.
func unshare(ctx context.Context, allIDs bool, command ...string) *exec.Cmd {
	args := []string{"--mount", "--propagation", "private", "--pid", "--fork", "--kill-child", "--mount-proc", "--uts", "--ipc"}
	if os.Geteuid() != 0 {
		args = append(args, "--user", "--map-root-user")
		if allIDs {
			args = append(args, "--map-auto")
		}
	}
	cmd := exec.CommandContext(ctx, "unshare", slices.Concat(args, []string{"--"}, command)...)
	cmd.Env = slices.DeleteFunc(os.Environ(), fakes)
	return cmd
}

// fakes reports whether a variable may be how fakeroot, pseudo or their like get
// into a program. The worker's root has real owners and devices, and unshare
// must learn the real user.
func fakes(variable string) bool {
	return slices.ContainsFunc([]string{"LD_PRELOAD=", "FAKEROOT", "FAKED_MODE=", "FAKECHROOT", "PSEUDO_"},
		func(start string) bool { return strings.HasPrefix(variable, start) })
}

// makeScratch makes the directory that a worker mounts its memory on. Its path
// goes into apt's sources and settings, which cannot quote every character.
func makeScratch() (string, error) {
	dir, err := filepath.Abs(os.TempDir())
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

func mountNamespace() string {
	name, _ := os.Readlink("/proc/self/ns/mnt")
	return name
}
