//go:build !linux

package sandbox

import (
	"errors"
	"os/exec"
)

// Only Linux has namespaces. On other systems, [CheckHost] fails before any of these
// functions is called.

func runTiedToParent(_ *exec.Cmd, onStart func(error)) error {
	onStart(errors.ErrUnsupported)
	return errors.ErrUnsupported
}

func MountTmpfs(string) error           { return errors.ErrUnsupported }
func mountUnbindable(string) error      { return errors.ErrUnsupported }
func RemountReadOnly(string) error      { return errors.ErrUnsupported }
func mountDevpts(string) error          { return errors.ErrUnsupported }
func Bind(string, string) error         { return errors.ErrUnsupported }
func BindReadOnly(string, string) error { return errors.ErrUnsupported }
func Unmount(string) error              { return errors.ErrUnsupported }
func setHostname(string) error          { return errors.ErrUnsupported }
