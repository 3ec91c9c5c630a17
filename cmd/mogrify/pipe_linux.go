package main

import (
	"os"

	"golang.org/x/sys/unix"
)

// widenPipe makes room in a pipe that is full, if f is one.
func widenPipe(f *os.File) {
	if conn, err := f.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { _, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, 256<<10) })
	}
}
