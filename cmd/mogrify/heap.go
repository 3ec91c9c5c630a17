package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

// tuneCollector suits the collector to a run that builds a tree. That lives to
// the end, so the room that the collector leaves on top of it is wasted.
func tuneCollector() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(40)
		afterCollection(collectOftenWhenLarge)
	}
}

func afterCollection(do func()) {
	runtime.AddCleanup(new([64]byte), func(struct{}) { do() }, struct{}{})
}

// collectOftenWhenLarge trades time for memory once the heap is large.
func collectOftenWhenLarge() {
	const large, percent = 200 << 20, 12
	var heap runtime.MemStats
	runtime.ReadMemStats(&heap)
	if heap.HeapAlloc < large {
		afterCollection(collectOftenWhenLarge)
		return
	}
	debug.SetGCPercent(percent)
}
