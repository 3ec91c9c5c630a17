package main

import (
	"os"
	"runtime"
	"runtime/debug"
)

// tuneCollector makes the garbage collector run more often, unless the user has set GOGC. Most
// of the heap is a tree that lives until the end, so the collector's default headroom of 100%
// would double the memory for little gain.
func tuneCollector() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(40)
		afterCollection(collectOftenWhenLarge)
	}
}

// afterCollection calls f once, after the next garbage collection. It does so by attaching
// a cleanup to an object that is garbage from the start.
func afterCollection(f func()) {
	// The object must not be tiny, since the runtime may batch tiny objects and never run their cleanups.
	runtime.AddCleanup(new([64]byte), func(struct{}) { f() }, struct{}{})
}

// collectOftenWhenLarge checks the heap after each collection. Once the heap is large, it lowers
// the headroom further, which saves memory and costs time.
func collectOftenWhenLarge() {
	const (
		largeHeap      = 200 << 20
		largeGCPercent = 12
	)
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	if stats.HeapAlloc < largeHeap {
		afterCollection(collectOftenWhenLarge)
		return
	}
	debug.SetGCPercent(largeGCPercent)
}
