// Package sandbox runs programs in new mount, PID, UTS and IPC namespaces, and for an
// ordinary user also in a new user namespace. It takes commands and a root directory,
// and gives back the output and the status of each command.
//
// Start reading at [Start], which starts a worker process in the namespaces. The worker
// calls [Enter] to get a [Sandbox]. It can then run the host's programs with
// [Sandbox.HostCommand], or the root's programs with [Sandbox.ChrootCommand] during a
// [ChrootSession]. When the worker ends, for whatever reason, the kernel ends its
// processes and drops its mounts.
package sandbox

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"mogrify/transform/hostpath"
)

// A Sandbox is the worker's view of its namespaces, with the settings for the programs
// that the worker runs.
type Sandbox struct {
	Scratch string // a tmpfs that only the worker sees
	Root    string // the directory to chroot to; "" until [Sandbox.MakeRoot]

	Variables []string // NAME=VALUE, for all programs
	Time      int64    // the value of SOURCE_DATE_EPOCH
	SharedDir string   // a directory of the host that the root sees at the same path, or ""

	Log  io.Writer // Log receives the output of programs.
	Warn func(message string)

	// These fields record what sessions have added to the root, for [Sandbox.RemoveCopies].
	firstAddition  time.Time       // when a session first added a file or lines; zero if none has
	hostResolvConf *hostResolvConf // nil if no session has added the host's resolv.conf
}

// IsInside reports whether this process is the worker that [Start] has started: process 1
// of its PID namespace, and in another mount namespace than its parent.
func (c Config) IsInside() bool { return os.Getpid() == 1 && c.Outside != mountNamespace() }

// Enter sets the host name and mounts the scratch directory. Call it only if
// [Config.IsInside] is true, since it would otherwise change the host.
func Enter(c Config) (*Sandbox, error) {
	unix.CloseOnExec(ReplyFD) // The worker's programs must not inherit the pipe to the parent.
	unix.Umask(0o022)
	s := &Sandbox{Scratch: c.Scratch}
	return s, errors.Join(setHostname("localhost"), MountTmpfs(s.Scratch), os.Mkdir(s.tempDir(), 0o755))
}

// tempDir returns the TMPDIR of programs on the host. It is a directory of its own in
// the scratch directory, so that a script which clears its TMPDIR meets no mount.
func (s *Sandbox) tempDir() string { return filepath.Join(s.Scratch, "tmp") }

// MakeRoot makes the root directory at keepPath, or in memory if keepPath is "".
func (s *Sandbox) MakeRoot(keepPath string) error {
	root := filepath.Join(s.Scratch, "root")
	if keepPath != "" {
		root = keepPath
	}
	if err := os.MkdirAll(root, 0o755); err != nil {
		return err
	}
	root, err := hostpath.Abs(root)
	if err != nil {
		return err
	}
	s.Root, err = filepath.EvalSymlinks(root)
	if err != nil {
		return err
	}
	// Bind the root onto itself, since a chrooted script can unshare its mounts only if / is a mount point.
	return Bind(s.Root, s.Root)
}

// UnmountLeftovers detaches whatever programs have left mounted in the root. The root is itself a bind
// mount, so this detaches the root with all mounts below it, and then binds the root again.
func (s *Sandbox) UnmountLeftovers() error {
	if err := Unmount(s.Root); err != nil {
		return err
	}
	return Bind(s.Root, s.Root)
}
