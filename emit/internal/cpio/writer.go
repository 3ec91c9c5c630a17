package cpio

import (
	"context"
	"hash/crc32"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/limit"
	"mogrify/transform/tree"
)

// A writer writes one archive in the format newc.
type writer struct {
	*archive
	out      *blocks.Writer
	contents *blocks.Prefetcher // reads the files ahead of the writer
	offset   int64              // from the start of the archive, for padding
	buf      []byte             // reused for each header

	// These maps cover only directories and hard-linked inodes. See [writer.inodeNumber].
	inodeNumbers map[*tree.Inode]uint32
	usedNumbers  map[uint32]bool
}

// write writes the members and the trailer. Like GNU cpio, it pads the archive to a multiple of 512 bytes.
func (a *archive) write(ctx context.Context, out *blocks.Writer) error {
	w := &writer{
		archive:      a,
		out:          out,
		contents:     blocks.ReadAhead(ctx, a.filesWithContent),
		inodeNumbers: map[*tree.Inode]uint32{},
		usedNumbers:  map[uint32]bool{},
	}
	defer w.contents.Close()
	isLastLink := a.newLastLinkTest()
	for path, n := range a.root.Paths() {
		if !a.contains(n) {
			continue
		}
		if err := w.writeMember(path, n, isLastLink(n)); err != nil {
			return err
		}
	}
	if err := w.writeHeader(&header{nlink: 1}, trailerName); err != nil {
		return err
	}
	return w.pad(512)
}

// writeMember writes the header, the name and the data of one entry. Of the names of a hard-linked file,
// only the last is written with the content.
func (w *writer) writeMember(path string, n *tree.Node, isLastLink bool) error {
	switch {
	case len(path) > limit.LinuxPath: // The member is still written, because other readers accept it.
		w.warnOfLoss(n, "the path is too long for the kernel to unpack from an initramfs")
	case path == trailerName:
		path = "./" + path // Readers would take the bare name for the end of the archive.
	}
	if n.Xattrs() != nil {
		w.warnOfLoss(n, "a cpio cannot hold xattrs, so they are left out")
	}
	h := header{
		ino:       uint64(w.inodeNumber(path, n)),
		mode:      uint64(n.StatMode()),
		uid:       uint64(n.UID),
		gid:       uint64(n.GID),
		nlink:     uint64(max(w.linkCounts[n.Inode], 1)),
		mtime:     uint64(n.Time),
		rdevMajor: uint64(n.Major),
		rdevMinor: uint64(n.Minor),
	}
	hasContent := n.Kind == tree.File && isLastLink
	switch {
	case hasContent:
		h.fileSize = uint64(n.Content.Size)
	case n.Kind == tree.Dir:
		h.nlink = uint64(n.Links)
	case n.Kind == tree.Symlink:
		h.fileSize = uint64(len(n.Source))
		if n.Links > 1 {
			w.warnOfLoss(n, "a cpio cannot hard-link a symbolic link, so each name gets its own")
		}
	}
	w.out.StartEntry(path, int64(newcHeaderSize+h.fileSize))
	if err := w.writeHeader(&h, path); err != nil {
		return err
	}
	var err error
	switch {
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

// inodeNumber returns an inode number that is a hash of the path. With sequential numbers, one
// new file would change all later headers, and no compressed part after it would be found in
// the cache.
//
// Two hashes may collide. That is harmless for an entry with one link, because readers compare
// only the numbers of entries with several links. Directories and hard-linked inodes have
// several links, so after a collision they take the next unused number.
func (w *writer) inodeNumber(path string, n *tree.Node) uint32 {
	// The number has 31 bits, which leaves room to count up. It is never 0, because 0 in inodeNumbers
	// means that the inode has no number yet.
	number := max(crc32.ChecksumIEEE([]byte(path))>>1, 1)
	if w.linkCounts[n.Inode] < 2 && n.Kind != tree.Dir {
		return number
	}
	if w.inodeNumbers[n.Inode] == 0 {
		for w.usedNumbers[number] {
			number++
		}
		w.inodeNumbers[n.Inode] = number
		w.usedNumbers[number] = true
	}
	return w.inodeNumbers[n.Inode]
}

// writeHeader writes a header, the name and the padding after the name.
func (w *writer) writeHeader(h *header, name string) error {
	h.nameSize = uint64(len(name) + 1)
	w.buf = h.appendTo(w.buf[:0])
	w.buf = append(w.buf, name...)
	w.buf = append(w.buf, 0)
	if _, err := w.Write(w.buf); err != nil {
		return err
	}
	return w.pad(4)
}

// Write writes to the output, and keeps count of the offset.
func (w *writer) Write(p []byte) (int, error) {
	w.offset += int64(len(p))
	return w.out.Write(p)
}

// pad writes zeros up to the next multiple of alignment, which is a power of two of at most 512.
func (w *writer) pad(alignment int64) error {
	var zeros [512]byte
	_, err := w.Write(zeros[:-w.offset&(alignment-1)])
	return err
}
