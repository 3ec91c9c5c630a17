//go:build !linux

package scan

import (
	"os"

	"mogrify/transform/tree"
)

func readlink(_ int, _, path string) (string, error) { return os.Readlink(path) }

// readXattrs reads none: other systems' xattrs mean nothing in a Linux image.
func readXattrs(*tree.Inode, int, string, string) error { return nil }
