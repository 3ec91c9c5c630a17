//go:build !linux

package main

// prepareHeap does nothing here. On Linux, it reserves huge pages for a large input.
func prepareHeap([]string) {}
