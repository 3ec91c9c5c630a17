package mogrify

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// lockBriefly keeps two runs from replacing the file at path in the same moment. It
// gives up after a second, because the caller may hold the lock, as under flock(1).
func lockBriefly(path string) (unlock func()) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return func() {}
	}
	f, err := os.Open(path)
	if err != nil {
		return func() {}
	}
	for range 100 {
		if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); !errors.Is(err, unix.EWOULDBLOCK) {
			break
		}
		time.Sleep(10 * time.Millisecond)
	}
	return func() { _ = f.Close() }
}
