// Package chase resolves the symbolic links in a path as the kernel would in a chroot. Its only
// function, [Links], takes a path and a way to read links, so it works on a tree and on disk
// alike. Unlike a lookup, it also returns a result for a path that does not exist.
package chase

import (
	"path"
	"strings"
)

// maxLinks is the most links that are followed in one path, as in Linux.
const maxLinks = 40

// Links returns the path that a name leads to, and the paths of the links that were followed on
// the way. All these paths are clean and relative to the root.
//
// The function readlink is called with such paths. It must return the target of a link, and ""
// for anything else. After maxLinks links, as in a loop, any further link counts as an ordinary name.
func Links(name string, readlink func(name string) string) (end string, links []string) {
	end = "."
	for name != "" {
		var first string
		first, name, _ = strings.Cut(name, "/")
		// Joining to "/" keeps ".." from leaving the root. Joining to "." drops that slash again.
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
