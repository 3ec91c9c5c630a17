//go:build !linux

package main

import "os"

// growPipe does nothing here. On Linux, it raises the capacity of a pipe.
func growPipe(*os.File) {}
