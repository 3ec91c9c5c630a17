package provision

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// A Parent starts workers.
type Parent struct {
	Worker []string // a command line that leads to [Work]; the default runs mogrify
	Stderr io.Writer
	Warn   func(message string)
}

// Start has a worker do the job, and waits for it.
func (p *Parent) Start(ctx context.Context, job *Job) (result Result, err error) {
	if job.Query == nil {
		if err := CheckHost(); err != nil {
			return result, err
		}
	}
	job.Scratch, err = makeScratch()
	if err != nil {
		return result, err
	}
	defer os.Remove(job.Scratch) // empty: all that was in it was in the worker's namespace
	job.Outside = mountNamespace()
	messages, workerEnd, err := os.Pipe()
	if err != nil {
		return result, err
	}
	defer messages.Close()
	defer workerEnd.Close()

	worker := p.Worker
	if worker == nil {
		worker = []string{"mogrify", "--worker"}
	}
	cmd := unshare(ctx, job.Query == nil, worker...)
	input, err := cmd.StdinPipe()
	if err != nil {
		return result, err
	}
	var complaint strings.Builder // of unshare itself, or of a worker that crashes
	cmd.Stderr, cmd.ExtraFiles = &complaint, []*os.File{workerEnd}
	// The end of its input asks the worker to stop, and to take its files along.
	cmd.Cancel, cmd.WaitDelay = input.Close, 3*time.Second
	var failure error
	err = run(cmd, func() {
		_ = workerEnd.Close()
		_ = json.NewEncoder(input).Encode(job) // if the worker is gone, its status says why
		result, failure = p.listen(messages)
	})
	if err != nil {
		said := strings.TrimRight("\n"+complaint.String(), "\n")
		err = fmt.Errorf("the namespaces could not be set up, or their worker was killed: unshare: %w%s", err, said)
	}
	return result, cmp.Or(context.Cause(ctx), failure, err)
}

// CanQuery reports whether this machine has the namespaces for a [Query], which
// takes neither root nor a range of ids.
func CanQuery(ctx context.Context) bool { return unshare(ctx, false, "true").Run() == nil }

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
	if strings.Trim(dir, alphanumeric+"/._-") != "" {
		if scratch, err := os.MkdirTemp("/tmp", "mogrify-*.tmp"); err == nil {
			return scratch, nil
		}
	}
	return os.MkdirTemp(dir, "mogrify-*.tmp")
}

func mountNamespace() string {
	name, _ := os.Readlink("/proc/self/ns/mnt")
	return name
}
