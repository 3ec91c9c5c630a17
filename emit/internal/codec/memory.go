package codec

import (
	"fmt"
	"io"
	"math"
	"sync"

	"golang.org/x/sys/unix"
)

// maxWindow is how far back a compressed stream may refer. A decoder touches no
// more of that memory than it has made.
const maxWindow = 1 << 31

// A windowError says that a stream, which may well be sound, has a window or a
// dictionary that its decoder cannot get the memory for.
type windowError struct{ size uint64 }

func (e *windowError) Error() string {
	mebibytes := (e.size + 1<<20 - 1) >> 20
	if e.size > maxWindow {
		return fmt.Sprintf("needs %d MiB of memory to decompress, and the limit is %d MiB", mebibytes, maxWindow>>20)
	}
	return fmt.Sprintf("needs %d MiB of memory to decompress, which this process cannot get; raise its limit (ulimit -v), or decompress the file elsewhere", mebibytes)
}

// A window is the memory that a decoder written in Go is about to allocate. Go
// ends the program when an allocation fails, so the system is asked beforehand.
type window struct{ size uint64 }

// reserved is the total size of the windows that may not be allocated yet.
// Like the address space, it is state of the process.
var reserved struct {
	sync.Mutex
	size uint64
}

// reserve fails unless the process can get size more bytes.
func (w *window) reserve(size uint64) error {
	const small = 8 << 20   // Such a window is no larger than other buffers.
	const spare = 192 << 20 // Go's heap grows in aligned steps of 64 MiB.
	if size <= small {
		return nil
	}
	w.release()
	reserved.Lock()
	defer reserved.Unlock()
	if size > maxWindow || !canMap(size+spare, reserved.size) {
		return &windowError{size}
	}
	w.size = size
	reserved.size += size
	return nil
}

func (w *window) release() {
	reserved.Lock()
	defer reserved.Unlock()
	reserved.size -= w.size
	w.size = 0
}

// A windowReader releases a window once its decoder gives bytes, since the window
// is allocated by then.
type windowReader struct {
	io.ReadCloser
	window *window
}

func (r windowReader) Read(p []byte) (int, error) {
	defer r.window.release()
	return r.ReadCloser.Read(p)
}

func (r windowReader) Close() error {
	defer r.window.release()
	return r.ReadCloser.Close()
}

// canMap reports whether the system grants mappings of all those sizes at once.
// No page of them is touched.
func canMap(sizes ...uint64) bool {
	for _, size := range sizes {
		if size == 0 {
			continue
		}
		if size > math.MaxInt {
			return false
		}
		memory, err := unix.Mmap(-1, 0, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
		if err != nil {
			return false
		}
		defer func() { _ = unix.Munmap(memory) }()
	}
	return true
}
