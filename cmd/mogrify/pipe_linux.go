package main

import (
	"os"

	"golang.org/x/sys/unix"
)

// growPipe raises the capacity of a pipe from its default of 64K to 256K. It is called after a signal, when
// the pipe may be full because nobody reads it. The extra room lets a blocked write finish, and the final
// error line follow. If f is not a pipe, the system call fails harmlessly.
func growPipe(f *os.File) {
	if conn, err := f.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { _, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, 256<<10) })
	}
}
