package tool

import (
	"os/exec"
	"runtime"
	"syscall"
)

// run runs cmd so that it dies with this process.
func run(cmd *exec.Cmd) error {
	runtime.LockOSThread() // the signal comes when the thread that forked ends
	defer runtime.UnlockOSThread()
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd.Run()
}
