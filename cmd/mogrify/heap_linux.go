package main

import (
	"os"
	"runtime"
	"runtime/debug"

	"golang.org/x/sys/unix"
)

// prepareHeap sets aside the heap that the filter will need for these files, if
// they are large. Nearly all that it allocates lives to the end, so collections
// would gain nothing, and small pages would each cost a fault.
func prepareHeap(files []string) {
	const worthwhile, most = 1 << 20, 256 << 20
	if len(files) == 0 {
		return
	}
	info, err := os.Stat(files[0])
	if err != nil || info.Size() < worthwhile {
		return
	}
	size := min(8*info.Size(), most)

	// Go has no setting for huge pages, but it reuses the addresses of a freed
	// block, and the advice stays with them.
	_ = unix.Madvise(make([]byte, size), unix.MADV_HUGEPAGE) // only a hint
	runtime.GC()

	if os.Getenv("GOGC") == "" {
		delayCollection(size)
	}
}

// delayCollection puts off the next collection until the heap has that size, and
// leaves the later ones as they were.
func delayCollection(size int64) {
	const leastGoal = 4 << 20 // the runtime's, at 100 percent
	old := debug.SetGCPercent(int(100 * size / leastGoal))
	runtime.AddCleanup(new([64]byte), func(percent int) { debug.SetGCPercent(percent) }, old)
}
