package mogrify

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// tryLock locks the regular file at path, if there is one. If the file is still locked by another
// process after one second, tryLock returns without the lock. Waiting longer could deadlock, because the
// holder may be the process that started this run, as in "flock IMAGE mogrify ...".
func tryLock(path string) (unlock func()) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return func() {}
	}
	f, err := os.Open(path)
	if err != nil {
		return func() {}
	}
	const tries, pause = 100, 10 * time.Millisecond
	for range tries {
		if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); !errors.Is(err, unix.EWOULDBLOCK) {
			break
		}
		time.Sleep(pause)
	}
	return func() { _ = f.Close() }
}
