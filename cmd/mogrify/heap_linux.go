package main

import (
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// prepareHeap asks for huge pages for the heap that the filter will need for
// these files. Page faults are otherwise a quarter of its time on a large one.
// Go has no setting for this, but it reuses the addresses of a freed block, and
// the advice stays with them.
func prepareHeap(files []string) {
	if len(files) == 0 {
		return
	}
	const worthwhile, most = 1 << 20, 256 << 20
	if info, err := os.Stat(files[0]); err == nil && info.Size() >= worthwhile {
		_ = unix.Madvise(make([]byte, min(8*info.Size(), most)), unix.MADV_HUGEPAGE) // only a hint
		runtime.GC()
	}
}
