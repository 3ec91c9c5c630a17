package main

import (
	"os"

	"golang.org/x/sys/unix"
)

// growPipe raises the capacity of a pipe from its default of 64K to 256K, so that a final error line
// fits even if the pipe was full. It does nothing to other files, for which the call fails harmlessly.
func growPipe(f *os.File) {
	if conn, err := f.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { _, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, 256<<10) })
	}
}
