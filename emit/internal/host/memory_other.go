//go:build !linux && !darwin && !solaris

package host

// physicalMemory returns 0, which means that the size is not known.
func physicalMemory() int64 { return 0 }
