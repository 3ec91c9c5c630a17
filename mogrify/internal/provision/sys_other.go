//go:build !linux

package provision

import (
	"errors"
	"os/exec"
)

// CheckHost keeps all of these from being reached.

func run(*exec.Cmd, func()) error       { return errors.ErrUnsupported }
func mountMemory(string) error          { return errors.ErrUnsupported }
func mountApart(string) error           { return errors.ErrUnsupported }
func mountTerminals(string) error       { return errors.ErrUnsupported }
func bind(string, string) error         { return errors.ErrUnsupported }
func bindReadOnly(string, string) error { return errors.ErrUnsupported }
func unmount(string) error              { return errors.ErrUnsupported }
func setHostname(string) error          { return errors.ErrUnsupported }
