//go:build !linux

package tool

import "strings"

// SameForAll reports whether path leads other processes to the file that it
// leads this one to.
func SameForAll(path string) bool { return !strings.HasPrefix(path, "/dev/") && hasNoLinks(path) }
