package host

import "golang.org/x/sys/unix"

func physicalMemory() int64 {
	size, _ := unix.SysctlUint64("hw.memsize") // After an error the size is 0, which means unknown.
	return int64(size)
}
