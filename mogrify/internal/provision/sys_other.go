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
func seal(string) error                 { return errors.ErrUnsupported }
func mountTerminals(string) error       { return errors.ErrUnsupported }
func bind(string, string) error         { return errors.ErrUnsupported }
func bindReadOnly(string, string) error { return errors.ErrUnsupported }
func unmount(string) error              { return errors.ErrUnsupported }
func setHostname(string) error          { return errors.ErrUnsupported }

const opens, arrivals, listings = 0, 0, 0

type watcher struct{}

func newWatcher() (*watcher, error)              { return nil, errors.ErrUnsupported }
func (*watcher) add(string, uint32) (int, error) { return 0, errors.ErrUnsupported }
func (*watcher) drain(func(int, string)) error   { return errors.ErrUnsupported }
