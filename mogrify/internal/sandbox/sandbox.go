// Package sandbox runs programs in new mount, PID, UTS and, for an ordinary user,
// user namespaces. [Start] starts a worker process there, and the worker calls
// [Enter]. It can then run programs beside a root directory with
// [Sandbox.Outside], or in that root during a [ChrootSession]. When the worker
// ends, for whatever reason, the kernel ends its processes and drops its mounts.
package sandbox

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// A Sandbox is the namespaces as the worker sees them.
type Sandbox struct {
	Scratch string // a tmpfs that only the worker sees
	Root    string // the directory to chroot to; "" until [Sandbox.MakeRoot]

	Variables []string // NAME=VALUE, for all programs
	Time      int64    // becomes SOURCE_DATE_EPOCH
	SharedDir string   // a directory of the host that the root sees at the same path, or ""

	Log  io.Writer // takes the output of programs
	Warn func(message string)

	// These are reset by [Sandbox.RemoveCopies].
	lentSince time.Time     // when the first file was put into the root for a session
	resolver  *lentResolver // nil if the host's has not been lent
}

// IsInside reports whether this process is the one that [Start] has started.
func (e Entry) IsInside() bool { return os.Getpid() == 1 && e.Outside != mountNamespace() }

// Enter sets up the namespaces. It must be called only if [Entry.IsInside].
func Enter(e Entry) (*Sandbox, error) {
	unix.CloseOnExec(ReplyFD)
	unix.Umask(0o022)
	s := &Sandbox{Scratch: e.Scratch}
	return s, errors.Join(setHostname("localhost"), MountTmpfs(s.Scratch), os.Mkdir(s.tempDir(), 0o755))
}

// tempDir is apart from the rest of the scratch directory, so that a script
// which clears its TMPDIR meets no mount.
func (s *Sandbox) tempDir() string { return filepath.Join(s.Scratch, "tmp") }

// MakeRoot makes the root directory at keep, or in memory if keep is "".
func (s *Sandbox) MakeRoot(keep string) error {
	root := filepath.Join(s.Scratch, "root")
	if keep != "" {
		root = keep
	}
	if err := os.MkdirAll(root, 0o755); err != nil {
		return err
	}
	root, err := filepath.Abs(root)
	if err != nil {
		return err
	}
	s.Root, err = filepath.EvalSymlinks(root)
	if err != nil {
		return err
	}
	return Bind(s.Root, s.Root) // a script can unshare its mounts only if / is a mount point
}

// UnmountLeftovers detaches whatever programs have left mounted in the root.
func (s *Sandbox) UnmountLeftovers() error {
	if err := Unmount(s.Root); err != nil {
		return err
	}
	return Bind(s.Root, s.Root)
}
