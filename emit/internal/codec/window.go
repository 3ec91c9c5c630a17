package codec

import (
	"fmt"
	"io"
	"math"
	"sync"

	"golang.org/x/sys/unix"
)

// maxWindow is the limit on how far back a compressed stream may refer. A large window costs little
// for a short stream, since a decoder touches only as much of the window as it has decompressed.
const maxWindow = 1 << 31

// A windowError says that the decoder cannot get the memory for a stream's window or dictionary.
// The stream may well be valid.
type windowError struct{ size uint64 }

func (e *windowError) Error() string {
	mebibytes := (e.size + 1<<20 - 1) >> 20
	if e.size > maxWindow {
		return fmt.Sprintf("needs %d MiB of memory to decompress, and the limit is %d MiB", mebibytes, maxWindow>>20)
	}
	return fmt.Sprintf("needs %d MiB of memory to decompress, which this process cannot get; "+
		"raise its limit (ulimit -v), or decompress the file elsewhere", mebibytes)
}

// A windowReservation stands for memory that a decoder written in Go is about to allocate. Go ends
// the program when an allocation fails, so a trial mapping first checks that the memory is there.
type windowReservation struct{ size uint64 }

// reserved is the total size of the windows that are reserved but perhaps not yet allocated. It is
// global because all decoders share the address space of the process.
var reserved struct {
	sync.Mutex
	size uint64
}

// reserve reserves memory for a window of the given size, in place of what w has reserved before. It fails
// if the size is over maxWindow, or if the process cannot get the memory. A small window is not reserved.
func (w *windowReservation) reserve(size uint64) error {
	const small = 8 << 20   // A window of up to this size is no larger than other buffers.
	const spare = 192 << 20 // This margin is needed because Go's heap grows in aligned steps of 64 MiB.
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

func (w *windowReservation) release() {
	reserved.Lock()
	defer reserved.Unlock()
	reserved.size -= w.size
	w.size = 0
}

// A windowReader releases a reservation after a Read, because the decoder has allocated its window
// by then.
type windowReader struct {
	io.ReadCloser
	window *windowReservation
}

func (r windowReader) Read(p []byte) (int, error) {
	defer r.window.release()
	return r.ReadCloser.Read(p)
}

func (r windowReader) Close() error {
	defer r.window.release()
	return r.ReadCloser.Close()
}

// canMap reports whether the system grants mappings of all these sizes at once. It touches none of
// their pages.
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
