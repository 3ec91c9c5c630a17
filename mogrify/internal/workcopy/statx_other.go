//go:build !linux

package workcopy

import (
	"errors"
	"time"
)

// statIdentity is never reached, since only Linux has a sandbox.
func statIdentity(string) (inodeID, time.Time, error) {
	return inodeID{}, time.Time{}, errors.ErrUnsupported
}
