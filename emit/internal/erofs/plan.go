package erofs

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"mogrify/emit/internal/devnum"
	"mogrify/transform/tree"
)

// tinyFile is the most bytes that take no more slots inline than as a fragment.
const tinyFile = 32

// An inode is what the image records beyond what the tree has.
type inode struct {
	head
	node   *tree.Node // its first name; nil for the packed inode
	at     int64      // in the image; 0 until it is placed
	xattrs []*xattr

	entries []entry // of a directory

	// Of a file:
	plain    bool
	priority int16
	isTwin   bool      // an earlier file has the same content
	twins    []*inode  // the later ones
	fragment int64     // its offset in the packed inode, or -1
	chunks   *chunkMap // nil unless it has holes, which makes it plain too
}

func (in *inode) number() uint64 { return uint64(in.at / slotSize) }

func (in *inode) kind() tree.Kind { return tree.Kind(in.mode >> 12) }

// plan makes the inodes, and settles all that does not depend on content.
func (w *writer) plan(root *tree.Node) {
	top := w.newInode(root)
	w.planDir(top, top, map[*tree.Inode]*inode{})
	w.epoch = w.commonestTime()
	for _, in := range w.inodes {
		in.extended = in.time != w.epoch || in.size > math.MaxUint32 || max(in.uid, in.gid, in.links) > math.MaxUint16
		in.xattrSize = w.xattrs.share(in.xattrs)
	}
	if slices.ContainsFunc(w.files, func(in *inode) bool { return in.priority != 0 }) {
		slices.SortStableFunc(w.files, func(a, b *inode) int { return cmp.Compare(b.priority, a.priority) })
	}
}

// planDir takes all children before it descends, so that their inodes are close together.
func (w *writer) planDir(dir, parent *inode, linked map[*tree.Inode]*inode) {
	nodes := dir.node.Children()
	dir.entries = make([]entry, 0, len(nodes)+2)
	for _, n := range nodes {
		in := linked[n.Inode]
		if in == nil {
			in = w.newInode(n)
		}
		if n.Kind != tree.Dir && n.Links > 1 {
			linked[n.Inode] = in
		}
		dir.entries = append(dir.entries, entry{n.Name(), in})
	}
	for i, e := range dir.entries {
		switch in := e.inode; {
		case in.kind() == tree.Dir:
			w.planDir(in, dir, linked)
		case in.kind() == tree.File && in.size > 0 && in.node == nodes[i]:
			w.files = append(w.files, in)
		}
	}
	dir.entries = withEntry(withEntry(dir.entries, entry{".", dir}), entry{"..", parent})
	dir.size = listingSize(dir.entries)
}

func (w *writer) newInode(n *tree.Node) *inode {
	in := &inode{node: n, fragment: -1, xattrs: w.xattrs.add(n, w.Lose)}
	w.inodes = append(w.inodes, in)
	in.head = head{mode: uint16(n.StatMode()), uid: n.UID, gid: n.GID, links: n.Links, time: n.Time, serial: uint32(len(w.inodes))}
	switch {
	case n.Kind == tree.Symlink:
		in.size = int64(len(n.Source))
	case n.Kind.IsDevice():
		in.word = devnum.Encode(n.Major, n.Minor)
	case n.Kind == tree.File && n.Content.Size > 0:
		in.size = n.Content.Size
		in.plain = w.Codec == nil || in.size <= tinyFile || layoutAttr(n, "compress") == "false"
		if text := layoutAttr(n, "priority"); text != "" {
			priority, _ := strconv.ParseInt(text, 10, 16) // the tree has checked it
			in.priority = int16(priority)
		}
	}
	return in
}

func layoutAttr(n *tree.Node, name string) string {
	if n.Attrs == nil {
		return ""
	}
	return cmp.Or(n.Attr("erofs."+name), n.Attr("squashfs."+name))
}

// commonestTime is the epoch that makes the most inodes compact.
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

// isFragment reports whether a file goes into the packed inode. Linux reads that
// a page at a time and without reading ahead, so it is only for files that would
// lose much by having clusters of their own. With lz4 it even decompresses the
// start of an extent again for each page.
func (w *writer) isFragment(in *inode) bool {
	if in.plain || !w.Kernel.reads(sharing) {
		return false
	}
	if w.Codec.Name == "lz4" {
		return in.size < 2*int64(w.Cluster)
	}
	return in.size < 4*int64(w.Cluster)
}

// arrange lays out the front of the image, and returns the inodes with blocks
// of their own, in the order of those.
func (w *writer) arrange() (streams []*stream) {
	var fragments []*inode
	for _, in := range w.files {
		switch {
		case in.isTwin:
		case w.isFragment(in):
			fragments = append(fragments, in)
		default:
			streams = append(streams, w.newStream(in))
		}
	}
	if fragments != nil {
		// They take the place of the most urgent among them.
		i, _ := slices.BinarySearchFunc(streams, fragments[0].priority, func(s *stream, priority int16) int { return cmp.Compare(priority, s.priority) })
		streams = slices.Insert(streams, i, w.pack(fragments))
	}
	for _, in := range w.inodes {
		w.placeInFront(in)
	}
	w.xattrs.place(&w.space)
	return streams
}

func (w *writer) placeInFront(in *inode) {
	switch {
	case in.fragment >= 0:
		// Some tools take a file with no blocks for a hole.
		in.layout, in.word = fullIndex, uint32(wholeBlocks(in.size))
		in.at = w.space.record(roundUp(in.length(), 8) + mapHeaderSize)
	case in.kind() != tree.File || in.size == 0:
		tail := in.size % blockSize
		if tail > 0 && in.length()+tail <= blockSize {
			in.layout = flatInline
		} else {
			tail = 0
		}
		in.at = w.space.record(in.length() + tail)
		if in.size > tail {
			in.word = uint32(w.space.blocks(in.size-tail) >> blockLog)
		}
	}
}

// writeFront fills in what [writer.arrange] has placed, once all inodes have their numbers.
func (w *writer) writeFront() {
	w.xattrs.write(&w.out)
	var content []byte
	for _, in := range w.inodes {
		switch {
		case in.fragment >= 0:
			w.out.put(in.at, le.AppendUint64(padded(w.startRecord(in), 8), allInFragment|uint64(in.fragment)))
			continue
		case in.kind() == tree.File && in.size > 0:
			continue
		case in.kind() == tree.Dir:
			content = appendListing(content[:0], in.entries)
		case in.kind() == tree.Symlink:
			content = append(content[:0], in.node.Source...)
		default:
			content = content[:0]
		}
		inBlocks := len(content)
		if in.layout == flatInline {
			inBlocks &^= blockSize - 1
		}
		if inBlocks > 0 {
			w.out.put(int64(in.word)<<blockLog, content[:inBlocks])
		}
		w.out.put(in.at, append(w.startRecord(in), content[inBlocks:]...))
	}
}

// startRecord returns an inode with its xattrs, which is valid until the next.
func (w *writer) startRecord(in *inode) []byte {
	w.record = appendXattrs(in.appendTo(slices.Grow(w.record[:0], blockSize)), in.xattrs)
	return w.record
}

func padded(p []byte, unit int) []byte { return append(p, make([]byte, -len(p)&(unit-1))...) }
