package squashfs

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"mogrify/emit/internal/limit"
	"mogrify/transform/tree"
)

// An inode is an inode of the new image. It holds what the tree lacks, such as its number and position.
type inode struct {
	node     *tree.Node // its first name
	number   uint32
	xattrs   uint32   // an index into the xattr id table, or invalidIndex
	uid, gid uint16   // indexes into the id table
	at       tablePos // in the inode table

	dir  *directory // nil unless it is a directory
	file *file      // nil unless it is a regular file
}

type directory struct {
	parent   uint32   // an inode number
	children []*inode // in the order of node.Children
}

// A file says where the content of a regular file goes. There may be millions of files and most fit
// in a fragment, so the fields that only larger files need are behind a pointer.
type file struct {
	fileOptions
	size             int64
	fragment, offset uint32      // the index of the fragment that holds its tail, and the tail's offset there
	*blockList                   // nil if the whole file is in a fragment
	source           *copySource // nil if nothing can be copied
}

// isDuplicate reports whether f uses the blocks and the tail of an earlier file, which is f.duplicateOf.
func (f *file) isDuplicate() bool { return f.blockList != nil && f.duplicateOf != nil }

// A blockList is the data blocks of a file.
type blockList struct {
	duplicateOf *file      // an earlier file with the same content and options
	sharedWith  *blockList // an earlier file's blocks, if both files use the same blocks of a source image
	start       uint64     // the offset of the first block in the image
	sparse      uint64     // bytes in blocks of zeros
	blocks      []uint32   // the size field of each block
}

// fileOptions are the options for one file.
type fileOptions struct {
	group    uint32 // its squashfs.fragment attribute, as a number from writer.groupNames; 0 for none
	align    uint32 // of its first block; 0 for none
	tail     uint32 // bytes at its end that go into a fragment
	priority int16  // Files with a higher priority come first in the image.
	plain    bool   // Its data blocks are not compressed.
}

// Limits are what an image can hold.
var Limits = limit.Table{
	Format: "squashfs", Name: maxName, Target: limit.LinuxPath,
	Times: limit.Times{Last: math.MaxUint32}, LinuxDevices: true,
	Xattrs: xattrNamespaces, XattrName: limit.LinuxXattrName, XattrValue: limit.LinuxXattrValue,
}

// plan numbers the inodes and checks that the format can hold them, before any
// content is read.
func (w *writer) plan(root *tree.Node) error {
	if err := Limits.Check(root); err != nil {
		return err
	}
	names := 0
	for range root.All() {
		names++
	}
	// newInode returns pointers into w.inodes, so that slice must never be reallocated.
	w.inodes = make([]inode, 0, names)
	w.files = make([]*inode, 0, names)
	top, err := w.newInode(root)
	if err == nil {
		err = w.planDir(top, 0, map[*tree.Inode]*inode{}) // The root has depth 0.
	}
	if err != nil {
		return err
	}
	// As in mksquashfs, the parent of the root is the number after the last inode.
	top.dir.parent = uint32(len(w.inodes)) + 1
	if w.ArchiveOrder {
		w.sortByArchive()
	}
	if slices.ContainsFunc(w.files, func(in *inode) bool { return in.file.priority != 0 }) {
		slices.SortStableFunc(w.files, func(a, b *inode) int { return cmp.Compare(b.file.priority, a.file.priority) })
	}
	return nil
}

// planDir makes the inodes of everything below dir. It numbers all children before it descends, since a
// directory's listing is smallest when its inode numbers are close together. hardLinks holds the inodes
// that have been made so far for files with several names.
func (w *writer) planDir(dir *inode, depth int, hardLinks map[*tree.Inode]*inode) (err error) {
	if depth == len(w.levels) {
		w.levels = append(w.levels, nil)
	}
	w.levels[depth] = append(w.levels[depth], dir)
	nodes := dir.node.Children()
	dir.dir.children = make([]*inode, len(nodes))
	for i, n := range nodes {
		var in *inode
		linked := n.Kind != tree.Dir && n.Links > 1
		if linked {
			in = hardLinks[n.Inode]
		}
		if in == nil {
			if in, err = w.newInode(n); err != nil {
				return err
			}
		}
		dir.dir.children[i] = in
		if linked {
			hardLinks[n.Inode] = in
		}
	}
	for i, in := range dir.dir.children {
		// A hard-linked file is added to w.files only once, for its first name.
		if in.file != nil && in.node == nodes[i] && in.file.size > 0 {
			w.files = append(w.files, in)
		} else if in.dir != nil {
			in.dir.parent = dir.number
			if err := w.planDir(in, depth+1, hardLinks); err != nil {
				return err
			}
		}
	}
	return nil
}

// newInode appends an inode for n to w.inodes, with the next number.
func (w *writer) newInode(n *tree.Node) (in *inode, err error) {
	number := uint32(len(w.inodes)) + 1
	w.inodes = append(w.inodes, inode{node: n, number: number, uid: w.ids.add(n.UID), gid: w.ids.add(n.GID)})
	in = &w.inodes[len(w.inodes)-1]
	if len(w.ids.index) > maxIDs {
		return nil, n.Errorf("squashfs holds only %d different owners and groups", maxIDs)
	}
	switch n.Kind {
	case tree.Dir:
		in.dir = new(directory)
	case tree.File:
		in.file = &file{size: n.Content.Size, fragment: invalidIndex, source: w.copySourceOf(n)}
		in.file.fileOptions = w.fileOptionsOf(n, in.file.source)
		if in.file.size > int64(in.file.tail) {
			in.file.blockList = new(blockList)
		}
	default:
	}
	in.xattrs = w.xattrs.indexOf(n, w.WarnOfLoss)
	return in, nil
}

// fileOptionsOf combines the image's options with the squashfs.* attributes of n. The source is nil
// unless the blocks of n can be copied.
func (w *writer) fileOptionsOf(n *tree.Node, source *copySource) fileOptions {
	// boolAttr returns the value of an attribute of n, or byDefault if n does not have the attribute.
	boolAttr := func(attr string, byDefault bool) bool {
		value := n.Attr(attr)
		return value == "true" || value == "" && byDefault
	}
	options := fileOptions{plain: !boolAttr("squashfs.compress", !w.PlainData)}
	if name := n.Attr("squashfs.fragment"); name != "" {
		// A name that has not been seen before gets the next number.
		options.group = cmp.Or(w.groupNames[name], uint32(len(w.groupNames))+1)
		w.groupNames[name] = options.group
	}
	// The parse errors below are ignored, because the tree has already checked both attributes.
	if text := n.Attr("squashfs.align"); text != "" {
		align, _ := tree.ParseSize(text)
		options.align = uint32(align)
	}
	if text := n.Attr("squashfs.priority"); text != "" {
		priority, _ := strconv.ParseInt(text, 10, 16)
		options.priority = int16(priority)
	}
	// A fragment is compressed or plain as a whole, so a file that asks for the opposite cannot use one.
	// Nor can an aligned file, since a tail inside a fragment cannot be aligned.
	suitsFragment := boolAttr("squashfs.compress", !w.PlainFragments) == !w.PlainFragments && options.align == 0
	small := n.Content.Size < int64(w.BlockSize)
	fragments, tailEnds := !w.NoFragments, w.TailEnds
	usesDefaults := !w.NoFragments && !w.TailEnds && n.Attr("squashfs.tailend") == ""
	// Keep the layout that the file has in its source image, if no setting asks for another layout, or if
	// the file is sealed, which means that it is an old entry of an image that is being appended to.
	if source != nil && (n.Sealed || usesDefaults) {
		fragments, tailEnds = source.tail > 0, source.tail > 0
	}
	if suitsFragment && boolAttr("squashfs.fragments", fragments) && (small || boolAttr("squashfs.tailend", tailEnds)) {
		options.tail = uint32(n.Content.Size % int64(w.BlockSize))
	}
	return options
}
