// Package chase follows the symbolic links in a path as a chroot would, in a
// tree or on disk. Unlike a lookup, it also has an answer where nothing is.
package chase

import (
	"path"
	"strings"
)

const maxLinks = 40

// Links returns where name leads, as a clean path from the root, and the links
// that it passes. Readlink gets such paths, and returns "" for all but a link.
// In a loop of links, the last one is taken as it is.
func Links(name string, readlink func(name string) string) (end string, links []string) {
	end = "."
	for name != "" {
		var first string
		first, name, _ = strings.Cut(name, "/")
		next := path.Join(".", path.Join("/", end, first))
		target := readlink(next)
		if target == "" || len(links) == maxLinks {
			end = next
			continue
		}
		if path.IsAbs(target) {
			end = "."
		}
		name = target + "/" + name
		links = append(links, next)
	}
	return end, links
}
