package host

import (
	"fmt"
	"os"

	"mogrify/emit/internal/dl"
)

// MemoryLimits returns, in bytes, the machine's memory and the lowest limit of the process's cgroup
// and its ancestors. A result is 0 if there is no such limit or it is not known.
func MemoryLimits() (machine, cgroup int64) { return physicalMemory(), cgroupLimit(os.DirFS("/")) }

// ResidentMemory returns the resident set size of the process, or 0 if it is not known.
func ResidentMemory() int64 {
	var virtual, resident int64
	// After an error in either call, resident stays 0. The file counts in pages.
	text, _ := os.ReadFile("/proc/self/statm")
	_, _ = fmt.Sscan(string(text), &virtual, &resident)
	return resident * int64(os.Getpagesize())
}

// TrimMalloc makes glibc return to the system the memory that the native compressors have freed.
func TrimMalloc() {
	var trim dl.Proc // int (size_t pad)
	// With "" for the library, Load searches those that are loaded already. Not every libc has the function.
	if dl.Load("", dl.Symbol{Name: "malloc_trim", Proc: &trim}) == nil {
		trim.Call(0) // Keep no padding. The result says only whether any memory was returned.
	}
}
