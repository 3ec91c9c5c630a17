//go:build !linux

package sandbox

import (
	"errors"
	"os/exec"
)

// CheckHost keeps all of these from being reached.

func run(_ *exec.Cmd, started func(error)) error {
	started(errors.ErrUnsupported)
	return errors.ErrUnsupported
}

func MountTmpfs(string) error           { return errors.ErrUnsupported }
func mountUnbindable(string) error      { return errors.ErrUnsupported }
func Seal(string) error                 { return errors.ErrUnsupported }
func mountTerminals(string) error       { return errors.ErrUnsupported }
func Bind(string, string) error         { return errors.ErrUnsupported }
func BindReadOnly(string, string) error { return errors.ErrUnsupported }
func Unmount(string) error              { return errors.ErrUnsupported }
func setHostname(string) error          { return errors.ErrUnsupported }
