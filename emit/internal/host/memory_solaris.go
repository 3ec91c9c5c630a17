package host

import (
	"os"

	"golang.org/x/sys/unix"
)

func physicalMemory() int64 {
	const physicalPages = 500 // _SC_PHYS_PAGES
	pages, err := unix.Sysconf(physicalPages)
	if err != nil {
		return 0
	}
	return pages * int64(os.Getpagesize())
}
