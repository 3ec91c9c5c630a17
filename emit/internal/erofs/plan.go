package erofs

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"mogrify/emit/internal/devnum"
	"mogrify/transform/tree"
)

// tinyFile is the size in bytes up to which a file is never compressed. Stored inline after its inode, such
// a file takes no more space than a reference to a fragment would.
const tinyFile = 32

// An inode is the writer's record of one inode of the image: its on-disk fields, its offset, and how its
// content is stored.
type inode struct {
	diskInode
	node   *tree.Node // the first of its names; nil for the packed inode
	at     int64      // its offset in the image; 0 until it is placed
	xattrs []*xattr

	entries []dirent // of a directory

	// The remaining fields are for regular files.
	plain       bool      // the content is not to be compressed
	priority    int16     // contents with a higher priority come earlier in the image
	isDuplicate bool      // an earlier file has the same content
	duplicates  []*inode  // the later files with the same content
	fragmentAt  int64     // the content's offset in the packed inode, or -1
	chunks      *chunkMap // nil unless the file has holes; such a file is also plain
}

// nid returns the number by which directory entries refer to the inode. The inode must have been placed.
func (in *inode) nid() uint64 { return uint64(in.at / slotSize) }

func (in *inode) kind() tree.Kind { return tree.Kind(in.mode >> 12) } // A Kind is the mode's S_IFMT bits.

// plan makes the inodes, and decides what can be decided without reading any content: the epoch, the form of
// each inode, the shared xattrs, and the order of the files.
func (w *writer) plan(root *tree.Node) {
	top := w.newInode(root)
	w.planDir(top, top, map[*tree.Inode]*inode{}) // The root is its own parent.
	w.epoch = w.commonestTime()
	for _, in := range w.inodes {
		tooLarge := in.size > math.MaxUint32 || max(in.uid, in.gid, in.links) > math.MaxUint16
		in.extended = in.time != w.epoch || tooLarge
		in.xattrSize = w.xattrs.share(in.xattrs)
	}
	if slices.ContainsFunc(w.files, func(in *inode) bool { return in.priority != 0 }) {
		slices.SortStableFunc(w.files, func(a, b *inode) int { return cmp.Compare(b.priority, a.priority) })
	}
}

// planDir makes the inodes of everything below dir. It adds all children before it descends, so that their
// inodes are close together. hardLinks holds the inodes made so far that have several names.
func (w *writer) planDir(dir, parent *inode, hardLinks map[*tree.Inode]*inode) {
	nodes := dir.node.Children()
	dir.entries = make([]dirent, 0, len(nodes)+2)
	for _, n := range nodes {
		in := hardLinks[n.Inode]
		if in == nil {
			in = w.newInode(n)
		}
		if n.Kind != tree.Dir && n.Links > 1 {
			hardLinks[n.Inode] = in
		}
		dir.entries = append(dir.entries, dirent{n.Name(), in})
	}
	for i, e := range dir.entries {
		switch in := e.inode; {
		case in.kind() == tree.Dir:
			w.planDir(in, dir, hardLinks)
		case in.kind() == tree.File && in.size > 0 && in.node == nodes[i]: // Add a hard-linked file only once.
			w.files = append(w.files, in)
		}
	}
	dir.entries = insertDirent(insertDirent(dir.entries, dirent{".", dir}), dirent{"..", parent})
	dir.size = listingSize(dir.entries)
}

func (w *writer) newInode(n *tree.Node) *inode {
	in := &inode{node: n, fragmentAt: -1, xattrs: w.xattrs.add(n, w.WarnOfLoss)}
	w.inodes = append(w.inodes, in)
	in.diskInode = diskInode{
		mode: uint16(n.StatMode()), uid: n.UID, gid: n.GID, links: n.Links, time: n.Time,
		ino: uint32(len(w.inodes)),
	}
	switch {
	case n.Kind == tree.Symlink:
		in.size = int64(len(n.Source))
	case n.Kind.IsDevice():
		in.union = devnum.Encode(n.Major, n.Minor)
	case n.Kind == tree.File && n.Content.Size > 0:
		in.size = n.Content.Size
		in.plain = w.Codec == nil || in.size <= tinyFile || layoutAttr(n, "compress") == "false"
		if text := layoutAttr(n, "priority"); text != "" {
			priority, _ := strconv.ParseInt(text, 10, 16) // The tree has checked the number.
			in.priority = int16(priority)
		}
	}
	return in
}

// layoutAttr returns the attribute erofs.NAME of n, or else squashfs.NAME.
func layoutAttr(n *tree.Node, name string) string {
	if n.Attrs == nil {
		return ""
	}
	return cmp.Or(n.Attr("erofs."+name), n.Attr("squashfs."+name))
}

// commonestTime returns the time that the most inodes have. It becomes the image's epoch, since only an inode
// with that time can be written in the compact form.
func (w *writer) commonestTime() int64 {
	counts, best := map[int64]int{}, w.inodes[0].time
	for _, in := range w.inodes {
		counts[in.time]++
		if counts[in.time] > counts[best] {
			best = in.time
		}
	}
	return best
}

// isFragment reports whether a file goes into the packed inode. Linux reads the packed inode a page
// at a time and without readahead, which is slow. So only small files go there, which would waste much
// space in pclusters of their own. The limit is lower for lz4, where Linux also decompresses the start
// of an extent again for each page.
func (w *writer) isFragment(in *inode) bool {
	if in.plain || !w.Kernel.atLeast(fragmentsSince) {
		return false
	}
	if w.Codec.Name == "lz4" {
		return in.size < 2*int64(w.Cluster)
	}
	return in.size < 4*int64(w.Cluster)
}
