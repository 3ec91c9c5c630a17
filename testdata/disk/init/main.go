// Init is the first process of the boot test's initramfs. It says what the
// kernel has unpacked.
package main

import (
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

func main() {
	longest := 0
	err := filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error {
		longest = max(longest, len(path))
		return err
	})
	if err != nil {
		log.Fatal(err)
	}
	target, err := os.Readlink("link")
	if err != nil {
		log.Fatal(err)
	}
	var device unix.Stat_t
	if err := unix.Stat("device", &device); err != nil {
		log.Fatal(err)
	}
	number := uint64(device.Rdev) //nolint:unconvert // it is narrower on some systems
	fmt.Printf("path %d, target %d, device %d:%d, time %d\n",
		longest, len(target), unix.Major(number), unix.Minor(number), device.Mtim.Sec)
	time.Sleep(time.Second) // for the console, since the kernel panics when this ends
}
