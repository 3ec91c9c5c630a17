package ext4

import (
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// flushMeanwhile has the kernel write image to its disk until stop is called.
// debugfs ends with an fsync, which then finds little left to wait for.
func flushMeanwhile(image string) (stop func()) {
	done := make(chan struct{})
	var flusher sync.WaitGroup
	flusher.Go(func() {
		f, err := os.Open(image)
		if err != nil {
			return
		}
		defer f.Close()
		for {
			select {
			case <-done:
				return
			case <-time.After(100 * time.Millisecond):
				_ = unix.SyncFileRange(int(f.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE) // the fsync reports any error
			}
		}
	})
	return func() {
		close(done)
		flusher.Wait()
	}
}
