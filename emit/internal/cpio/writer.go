package cpio

import (
	"context"
	"hash/crc32"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/limit"
	"mogrify/transform/tree"
)

// An Archive is one of those that an image is written as.
type Archive struct {
	root  *tree.Node
	has   func(*tree.Node) bool
	names map[*tree.Inode]uint32 // how many it has of each inode with several
	lose  func(n *tree.Node, what string)
}

// Plan divides root between an early archive, which is nil unless an entry asks
// for one, and the main one. It calls lose for what a cpio cannot hold.
func Plan(root *tree.Node, compressed bool, lose func(n *tree.Node, what string)) (early, main *Archive, err error) {
	if err := limits.Check(root); err != nil {
		return nil, nil, err
	}
	isEarly := func(n *tree.Node) bool { return n.Attr(earlyAttr) == "true" }
	inEarly, inMain := map[*tree.Node]bool{}, map[*tree.Node]bool{root: true}
	for n := range root.All() {
		if isEarly(n) {
			for up := n; up != nil && !inEarly[up]; up = up.Parent() {
				inEarly[up] = true
			}
			continue
		}
		for up := n.Parent(); up != nil && !inMain[up]; up = up.Parent() {
			inMain[up] = true
		}
		if what := neededEarly(n); compressed && what != "" {
			lose(n, "the kernel finds "+what+" only in a first, uncompressed archive; give it "+earlyAttr+"=true")
		}
	}
	if len(inEarly) > 0 {
		early = newArchive(root, lose, func(n *tree.Node) bool { return inEarly[n] })
	}
	return early, newArchive(root, lose, func(n *tree.Node) bool { return !isEarly(n) || inMain[n] }), nil
}

// neededEarly says what a file is if the kernel looks for it before it unpacks the
// initramfs, and else returns "".
func neededEarly(n *tree.Node) string {
	if n.Kind != tree.File {
		return ""
	}
	switch dir := n.Parent(); {
	case dir.Name() == "microcode" && dir.Path() == "kernel/x86/microcode":
		return "microcode"
	case dir.Name() == "acpi" && dir.Path() == "kernel/firmware/acpi":
		return "an ACPI table"
	}
	return ""
}

func newArchive(root *tree.Node, lose func(*tree.Node, string), has func(*tree.Node) bool) *Archive {
	a := &Archive{root: root, has: has, names: map[*tree.Inode]uint32{}, lose: lose}
	for n := range root.All() {
		if n.Links > 1 && n.Kind != tree.Dir && n.Kind != tree.Symlink && has(n) {
			a.names[n.Inode]++
		}
	}
	return a
}

// lastNames returns a function that is asked about each entry in order, and
// reports whether that is the last name of its inode, which has the content.
func (a *Archive) lastNames() func(*tree.Node) bool {
	seen := map[*tree.Inode]uint32{}
	return func(n *tree.Node) bool {
		if n.Links < 2 || a.names[n.Inode] == 0 {
			return true
		}
		seen[n.Inode]++
		return seen[n.Inode] == a.names[n.Inode]
	}
}

func (a *Archive) files(yield func(*tree.Node) bool) {
	isLast := a.lastNames()
	for n := range a.root.All() {
		if n.Kind == tree.File && a.has(n) && isLast(n) && !yield(n) {
			return
		}
	}
}

type writer struct {
	*Archive
	out      *blocks.Writer
	contents *blocks.Ahead
	offset   int64
	buf      []byte
	numbers  map[*tree.Inode]uint32 // of those with several links
	taken    map[uint32]bool
}

// Write writes the archive.
func (a *Archive) Write(ctx context.Context, out *blocks.Writer) error {
	w := &writer{Archive: a, out: out, contents: blocks.ReadAhead(ctx, a.files), numbers: map[*tree.Inode]uint32{}, taken: map[uint32]bool{}}
	defer w.contents.Close()
	isLast := a.lastNames()
	for path, n := range a.root.Paths() {
		if !a.has(n) {
			continue
		}
		if err := w.entry(path, n, isLast(n)); err != nil {
			return err
		}
	}
	if err := w.header(&header{links: 1}, trailer); err != nil {
		return err
	}
	return w.pad(512)
}

func (w *writer) entry(path string, n *tree.Node, isLast bool) error {
	switch {
	case len(path) > limit.LinuxPath: // other readers take it
		w.lose(n, "the path is too long for the kernel to unpack from an initramfs")
	case path == trailer:
		path = "./" + path
	}
	if n.Xattrs() != nil {
		w.lose(n, "a cpio cannot hold xattrs, so they are left out")
	}
	h := header{
		inode: uint64(w.number(path, n)), mode: uint64(n.StatMode()), uid: uint64(n.UID), gid: uint64(n.GID),
		links: uint64(max(w.names[n.Inode], 1)), time: uint64(n.Time), major: uint64(n.Major), minor: uint64(n.Minor),
	}
	hasContent := n.Kind == tree.File && isLast
	switch {
	case hasContent:
		h.size = uint64(n.Content.Size)
	case n.Kind == tree.Dir:
		h.links = uint64(n.Links)
	case n.Kind == tree.Symlink:
		h.size = uint64(len(n.Source))
		if n.Links > 1 {
			w.lose(n, "a cpio cannot hard-link a symbolic link, so each name gets its own")
		}
	}
	w.out.Mark(path, int64(newcSize+h.size))
	err := w.header(&h, path)
	switch {
	case err != nil:
	case hasContent:
		err = w.contents.Copy(w, n)
	case n.Kind == tree.Symlink:
		_, err = w.Write([]byte(n.Source))
	}
	if err != nil {
		return err
	}
	return w.pad(4)
}

// number returns an inode number that depends on the path alone, so that a new
// file changes no other header, and a cache still knows the parts. Readers
// compare only the numbers of entries with several links, and those never clash.
func (w *writer) number(path string, n *tree.Node) uint32 {
	number := max(crc32.ChecksumIEEE([]byte(path))>>1, 1)
	if w.names[n.Inode] < 2 && n.Kind != tree.Dir {
		return number
	}
	if w.numbers[n.Inode] == 0 {
		for w.taken[number] {
			number++
		}
		w.numbers[n.Inode], w.taken[number] = number, true
	}
	return w.numbers[n.Inode]
}

func (w *writer) header(h *header, name string) error {
	h.nameSize = uint64(len(name) + 1)
	w.buf = append(append(h.appendTo(w.buf[:0]), name...), 0)
	if _, err := w.Write(w.buf); err != nil {
		return err
	}
	return w.pad(4)
}

func (w *writer) Write(p []byte) (int, error) {
	w.offset += int64(len(p))
	return w.out.Write(p)
}

func (w *writer) pad(to int64) error {
	var zeros [512]byte
	_, err := w.Write(zeros[:-w.offset&(to-1)])
	return err
}
