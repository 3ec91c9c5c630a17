package tool

import (
	"os/exec"
	"runtime"
	"syscall"
)

// run runs cmd, and has the kernel kill it if this process dies.
func run(cmd *exec.Cmd) error {
	// The kernel sends Pdeathsig when the thread that forked ends, so that thread must outlive cmd.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd.Run()
}
