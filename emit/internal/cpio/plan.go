package cpio

import (
	"mogrify/transform/tree"
)

// An archive is the part of a tree that is written as one cpio archive.
type archive struct {
	root     *tree.Node
	contains func(*tree.Node) bool
	// linkCounts has the number of names in this archive for each hard-linked inode. It leaves
	// out symbolic links, because the kernel does not hard-link them.
	linkCounts map[*tree.Inode]uint32
	// warnOfLoss reports something that the archive cannot hold, or that the kernel would not unpack.
	warnOfLoss func(n *tree.Node, what string)
}

// planArchives divides a tree between the early archive and the main archive. The early
// archive is nil unless an entry has earlyAttr. Each archive also gets the parent directories
// of its entries. compressed says whether the main archive will be compressed. warnOfLoss is called,
// now or during writing, for anything that a cpio cannot hold or the kernel would not find.
func planArchives(
	root *tree.Node, compressed bool, warnOfLoss func(n *tree.Node, what string),
) (early, main *archive, err error) {
	if err := limits.Check(root); err != nil {
		return nil, nil, err
	}
	isEarly := func(n *tree.Node) bool { return n.Attr(earlyAttr) == "true" }
	inEarly := map[*tree.Node]bool{}               // the early entries and their ancestors
	mainParents := map[*tree.Node]bool{root: true} // the ancestors of the other entries
	for n := range root.All() {
		if isEarly(n) {
			for up := n; up != nil && !inEarly[up]; up = up.Parent() {
				inEarly[up] = true
			}
			continue
		}
		for up := n.Parent(); up != nil && !mainParents[up]; up = up.Parent() {
			mainParents[up] = true
		}
		if what := describeEarlyFile(n); compressed && what != "" {
			warnOfLoss(n, "the kernel finds "+what+" only in a first, uncompressed archive; give it "+earlyAttr+"=true")
		}
	}
	if len(inEarly) > 0 {
		early = newArchive(root, warnOfLoss, func(n *tree.Node) bool { return inEarly[n] })
	}
	main = newArchive(root, warnOfLoss, func(n *tree.Node) bool { return !isEarly(n) || mainParents[n] })
	return early, main, nil
}

// describeEarlyFile returns a description of n if n is a file that the kernel looks for
// before it unpacks the initramfs. For any other entry it returns "".
func describeEarlyFile(n *tree.Node) string {
	if n.Kind != tree.File {
		return ""
	}
	// The name is compared first, because building the path is slower.
	switch dir := n.Parent(); {
	case dir.Name() == "microcode" && dir.Path() == "kernel/x86/microcode":
		return "microcode"
	case dir.Name() == "acpi" && dir.Path() == "kernel/firmware/acpi":
		return "an ACPI table"
	}
	return ""
}

func newArchive(root *tree.Node, warnOfLoss func(*tree.Node, string), contains func(*tree.Node) bool) *archive {
	a := &archive{root: root, contains: contains, linkCounts: map[*tree.Inode]uint32{}, warnOfLoss: warnOfLoss}
	for n := range root.All() {
		if n.Links > 1 && n.Kind != tree.Dir && n.Kind != tree.Symlink && contains(n) {
			a.linkCounts[n.Inode]++
		}
	}
	return a
}

// newLastLinkTest returns a function that reports whether an entry is the last name of its
// inode in this archive. Only the last name is written with the content. The function counts
// the names, so it must be called once for each entry, in order.
func (a *archive) newLastLinkTest() func(*tree.Node) bool {
	seen := map[*tree.Inode]uint32{}
	return func(n *tree.Node) bool {
		if n.Links < 2 || a.linkCounts[n.Inode] == 0 {
			return true
		}
		seen[n.Inode]++
		return seen[n.Inode] == a.linkCounts[n.Inode]
	}
}

// filesWithContent yields the regular files that are written with their content, in order.
func (a *archive) filesWithContent(yield func(*tree.Node) bool) {
	isLastLink := a.newLastLinkTest()
	for n := range a.root.All() {
		if n.Kind == tree.File && a.contains(n) && isLastLink(n) && !yield(n) {
			return
		}
	}
}
