//go:build !linux && !darwin && !solaris

package host

func physicalMemory() int64 { return 0 }
