package provision

import (
	"encoding/binary"
	"errors"

	"golang.org/x/sys/unix"
)

// A watcher learns from inotify which files are opened, through whatever mount.
// It lasts as long as the process.
type watcher struct{ fd int }

func newWatcher() (*watcher, error) {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	return &watcher{fd}, err
}

// What a watch is for.
const (
	opens    = unix.IN_OPEN
	arrivals = unix.IN_CREATE | unix.IN_MOVED_TO
	listings = unix.IN_ACCESS
)

// add watches a file, or a directory and its entries, and returns a number for it.
func (w *watcher) add(path string, events uint32) (int, error) {
	return unix.InotifyAddWatch(w.fd, path, events)
}

// drain reports the events so far. The entry is "" for the watched file itself.
func (w *watcher) drain(opened func(watch int, entry string)) (err error) {
	buf := make([]byte, 64<<10)
	for {
		size, readErr := unix.Read(w.fd, buf)
		if errors.Is(readErr, unix.EAGAIN) {
			return err
		} else if readErr != nil {
			return readErr
		}
		for rest := buf[:size]; len(rest) > 0; {
			var e unix.InotifyEvent
			head, _ := binary.Decode(rest, binary.NativeEndian, &e)
			entry := unix.ByteSliceToString(rest[head : head+int(e.Len)])
			rest = rest[head+int(e.Len):]
			if e.Mask&unix.IN_Q_OVERFLOW != 0 {
				err = errors.New("too many files were opened at once")
			} else if e.Mask&unix.IN_IGNORED == 0 {
				opened(int(e.Wd), entry)
			}
		}
	}
}
