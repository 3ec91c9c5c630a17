//go:build !linux

package workcopy

import (
	"errors"
	"time"
)

// identify is never reached, since only Linux has a sandbox.
func identify(string) (identity, time.Time, error) {
	return identity{}, time.Time{}, errors.ErrUnsupported
}
