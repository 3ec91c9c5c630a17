package main

import (
	"os"
	"runtime"
	"runtime/debug"

	"golang.org/x/sys/unix"
)

// prepareHeap reserves the heap that the filter will need, in huge pages, if the first file is
// large. Nearly everything that the filter allocates lives until the end, so collections would
// free little, and each small page would cost a page fault.
func prepareHeap(files []string) {
	const (
		minFileSize     = 1 << 20
		maxHeapSize     = 256 << 20
		heapPerFileByte = 8
	)
	if len(files) == 0 {
		return
	}
	info, err := os.Stat(files[0])
	if err != nil || info.Size() < minFileSize {
		return
	}
	size := min(heapPerFileByte*info.Size(), maxHeapSize)

	// Go has no setting for huge pages, so this allocates a block, asks for huge pages for it, and frees it.
	// Go reuses the addresses of the freed block, and the kernel keeps the advice for those addresses.
	_ = unix.Madvise(make([]byte, size), unix.MADV_HUGEPAGE) // This is only a hint.
	runtime.GC()                                             // This frees the block.

	if os.Getenv("GOGC") == "" {
		delayCollection(size)
	}
}

// delayCollection delays the next collection until the heap has the given size. Later
// collections happen as usual.
func delayCollection(size int64) {
	// The runtime does not collect a heap below this size, which it scales by the GC percentage.
	const minHeapGoal = 4 << 20
	oldPercent := debug.SetGCPercent(int(100 * size / minHeapGoal))
	afterCollection(func() { debug.SetGCPercent(oldPercent) })
}
