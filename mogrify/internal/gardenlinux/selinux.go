package gardenlinux

import "mogrify/transform/tree"

const labelXattr = "security.selinux"

// Label returns the SELinux label of n, or "".
func Label(n *tree.Node) string {
	value, _ := tree.DecodeXattr(n.Attr("xattr." + labelXattr))
	return value
}

// InheritLabels gives each entry without an SELinux label the label of its directory, as a
// kernel with SELinux would have done. It does nothing if the root has no label. Garden Linux
// needs this: it replaces /etc/resolv.conf after labelling the root, and its policy denies
// access to unlabelled files.
func InheritLabels(root *tree.Node) {
	if Label(root) == "" {
		return
	}
	for n := range root.All() { // Each directory comes before its entries.
		if Label(n) == "" {
			n.SetXattr(labelXattr, Label(n.Parent()))
		}
	}
}
