package gardenlinux

import "mogrify/transform/tree"

// unreproducibleFiles are logs and caches of Debian's tools that hold the time or inode numbers.
var unreproducibleFiles = []string{
	"var/log/dpkg.log",
	"var/log/alternatives.log",
	"var/log/apt/history.log",
	"var/log/apt/term.log",
	"var/log/apt/eipp.log.xz",
	"var/cache/ldconfig/aux-cache",
	"var/cache/apt/pkgcache.bin",
	"var/cache/apt/srcpkgcache.bin",
}

// CleanUp removes from a provisioned root what belongs to the build or to the host. It empties
// the mount points of a running system, such as /proc, and removes the unreproducibleFiles.
func CleanUp(root *tree.Node) {
	for _, name := range []string{"proc", "sys", "dev", "run", "tmp"} {
		if dir := root.Child(name); dir != nil {
			for _, n := range dir.Children() {
				n.Remove()
			}
		}
	}
	for _, path := range unreproducibleFiles {
		// Without flags, Lookup does not follow a link at the end of the path. A missing file gives nil.
		if n, _ := root.Lookup(path, 0); n != nil && n.Kind == tree.File {
			n.Remove()
		}
	}
}
