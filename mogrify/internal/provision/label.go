package provision

import (
	"slices"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

const labelXattr = "security.selinux"

func labelOf(n *tree.Node) string {
	for _, x := range n.Xattrs() {
		if x.Name == labelXattr {
			return x.Value
		}
	}
	return ""
}

// inheritLabels gives what features have made after labelling the whole root the
// label of its directory, as a kernel with SELinux would have. Garden Linux
// replaces /etc/resolv.conf that late, and its policy denies unlabelled files.
func (w *worker) inheritLabels(root *tree.Node) {
	if labelOf(root) == "" || !slices.ContainsFunc(w.Lines, func(a lexer.Action) bool { return forBuilder(&a) }) {
		return
	}
	for n := range root.All() { // parents first
		if labelOf(n) == "" {
			n.SetXattr(labelXattr, labelOf(n.Parent()))
		}
	}
}
