package gardenlinux

import "mogrify/transform/tree"

// buildRecords are logs and caches of Debian's tools that hold the clock or inode numbers.
var buildRecords = []string{
	"var/log/dpkg.log", "var/log/alternatives.log", "var/log/apt/history.log", "var/log/apt/term.log", "var/log/apt/eipp.log.xz",
	"var/cache/ldconfig/aux-cache", "var/cache/apt/pkgcache.bin", "var/cache/apt/srcpkgcache.bin",
}

// CleanUp removes from a provisioned root what belongs to the build or to the host.
func CleanUp(root *tree.Node) {
	for _, name := range []string{"proc", "sys", "dev", "run", "tmp"} {
		if dir := root.Child(name); dir != nil {
			for _, n := range dir.Children() {
				n.Remove()
			}
		}
	}
	for _, path := range buildRecords {
		if n, _ := root.Lookup(path, 0); n != nil && n.Kind == tree.File {
			n.Remove()
		}
	}
}

const labelXattr = "security.selinux"

// Label returns the SELinux label of n, or "".
func Label(n *tree.Node) string {
	value, _ := tree.DecodeXattr(n.Attr("xattr." + labelXattr))
	return value
}

// InheritLabels gives each entry without an SELinux label the label of its directory,
// as a kernel with SELinux would have. Garden Linux replaces /etc/resolv.conf after it
// has labelled the root, and its policy denies unlabelled files.
func InheritLabels(root *tree.Node) {
	if Label(root) == "" {
		return
	}
	for n := range root.All() { // parents first
		if Label(n) == "" {
			n.SetXattr(labelXattr, Label(n.Parent()))
		}
	}
}
