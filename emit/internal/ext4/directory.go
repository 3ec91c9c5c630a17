package ext4

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mogrify/transform/tree"
)

// A directory holds the entries of a directory, divided into blocks. In an indexed directory,
// block 0 is the root of the hash tree. The leaves follow, and then the interior nodes from
// the lowest level up.
type directory struct {
	parent  uint32
	entries []dirent   // without "." and ".."
	leaves  [][]dirent // the entries of each leaf block
	indexed bool
}

type dirent struct {
	name string
	ino  uint32
	hash uint32 // set only for an index
	kind tree.Kind
}

// fileTypes has the file_type of a directory entry for each [tree.Kind].
var fileTypes = [16]uint8{
	tree.File: ftRegular, tree.Dir: ftDir, tree.Char: ftChar, tree.Block: ftBlock,
	tree.Fifo: ftFifo, tree.Socket: ftSocket, tree.Symlink: ftSymlink,
}

func direntSize(name string) int { return direntHeaderSize + roundUp(len(name), 4) }

// A dirFormat holds the parameters that determine the layout of directory blocks.
type dirFormat struct {
	features  Features
	blockSize int
}

// leafRoom returns how many bytes of a leaf block are available for entries.
func (f dirFormat) leafRoom() int {
	if f.features.has(metadataCsum) {
		return f.blockSize - direntTailSize
	}
	return f.blockSize
}

// dxLimit returns how many entries of an index fit in a block from the given offset on. The prefix dx is
// the kernel's abbreviation of "directory index".
func (f dirFormat) dxLimit(offset int) int {
	if f.features.has(metadataCsum) {
		offset += dxTailSize
	}
	return (f.blockSize - offset) / dxEntrySize
}

// arrange divides the entries into blocks, and returns the number of blocks. With dir_index,
// a directory of more than one block gets a hash tree, and its entries are sorted by hash.
func (d *directory) arrange(f dirFormat, hashSeed [4]uint32) (blocks int64, err error) {
	d.fillLeaves(f.leafRoom(), direntSize(".")+direntSize(".."))
	if len(d.leaves) == 1 || !f.features.has(dirIndex) {
		return int64(len(d.leaves)), nil
	}

	d.indexed = true
	for i := range d.entries {
		d.entries[i].hash = hashName(d.entries[i].name, hashSeed)
	}
	slices.SortFunc(d.entries, func(a, b dirent) int {
		if a.hash != b.hash {
			return cmp.Compare(a.hash, b.hash)
		}
		return strings.Compare(a.name, b.name)
	})
	d.fillLeaves(f.leafRoom(), 0) // With an index, "." and ".." are in the root, and not in a leaf.

	blocks = int64(1 + len(d.leaves))
	levels := 1 // of the hash tree, with the root and without the leaves
	for count := len(d.leaves); count > f.dxLimit(dxRootEntriesOffset); levels++ {
		count = divideUp(count, f.dxLimit(dxNodeEntriesOffset))
		blocks += int64(count)
	}
	switch {
	case levels > 3:
		return 0, fmt.Errorf("its %d entries are too many for blocks of %d bytes", len(d.entries), f.blockSize)
	case levels > 2 && !f.features.has(largeDir):
		return 0, fmt.Errorf("its %d entries need the feature large_dir", len(d.entries))
	}
	return blocks, nil
}

// fillLeaves packs the entries into leaves that each hold leafSize bytes. In the first leaf, usedBytes
// are already taken.
func (d *directory) fillLeaves(leafSize, usedBytes int) {
	d.leaves = nil
	first := 0
	for i, e := range d.entries {
		if usedBytes+direntSize(e.name) > leafSize {
			d.leaves = append(d.leaves, d.entries[first:i])
			first, usedBytes = i, 0
		}
		usedBytes += direntSize(e.name)
	}
	d.leaves = append(d.leaves, d.entries[first:])
}

// A dirWriter writes the blocks of one directory.
type dirWriter struct {
	dirFormat
	seed  uint32                     // of the checksums
	block func(logical int64) []byte // returns the zeroed buffer for a block of the directory
}

func (w *metadataWriter) writeDirectory(in *inode) {
	d := in.dir
	dw := dirWriter{
		dirFormat: dirFormat{w.features, int(w.blockSize)},
		seed:      w.inodeSeed(in),
		block:     func(logical int64) []byte { return w.dataBlock(in, logical) },
	}
	dots := []dirent{{name: ".", ino: in.number, kind: tree.Dir}, {name: "..", ino: d.parent, kind: tree.Dir}}
	if d.indexed {
		dw.writeIndexed(dots, d.leaves)
		return
	}
	dw.putLeaf(dw.block(0), append(dots, d.leaves[0]...))
	for i := int64(1); i < in.dataBlocks(); i++ {
		var entries []dirent // none in the spare blocks of lost+found
		if i < int64(len(d.leaves)) {
			entries = d.leaves[i]
		}
		dw.putLeaf(dw.block(i), entries)
	}
}

// putEntries encodes the entries in buf. The rec_len of the last entry reaches to the end of buf.
func (w *dirWriter) putEntries(buf []byte, entries []dirent) {
	// If there are no entries, this rec_len makes buf one unused entry. Otherwise the loop overwrites it.
	le.PutUint16(buf[4:], uint16(len(buf)))
	for i, e := range entries {
		size := direntSize(e.name)
		if i == len(entries)-1 {
			size = len(buf)
		}
		le.PutUint32(buf, e.ino)
		le.PutUint16(buf[4:], uint16(size))
		buf[6] = uint8(len(e.name)) // name_len
		if w.features.has(filetype) {
			buf[7] = fileTypes[e.kind]
		}
		copy(buf[direntHeaderSize:], e.name)
		buf = buf[size:]
	}
}

// putLeaf encodes a leaf block. With metadata_csum, the block ends in an empty entry that holds the checksum.
func (w *dirWriter) putLeaf(block []byte, entries []dirent) {
	room, tail := block[:w.leafRoom()], block[w.leafRoom():]
	w.putEntries(room, entries)
	if w.features.has(metadataCsum) {
		le.PutUint16(tail[4:], direntTailSize) // rec_len
		tail[7] = direntTailType
		le.PutUint32(tail[direntHeaderSize:], crc32c(w.seed, room))
	}
}

// A dxEntry points to the logical block that holds the names whose hashes are at least the entry's hash.
type dxEntry struct {
	hash  uint32
	block int64
}

// writeIndexed writes the leaves, and then builds the hash tree upwards until one level fits in the root.
func (w *dirWriter) writeIndexed(dots []dirent, leaves [][]dirent) {
	next := int64(1)
	var entries []dxEntry
	for i, leaf := range leaves {
		hash := leaf[0].hash
		if i > 0 && leaves[i-1][len(leaves[i-1])-1].hash == hash {
			hash |= dxContinued
		}
		w.putLeaf(w.block(next), leaf)
		entries = append(entries, dxEntry{hash, next})
		next++
	}
	info := dxRootInfo{HashVersion: hashHalfMD4, InfoLength: dxRootEntriesOffset - dxRootInfoOffset}
	for ; len(entries) > w.dxLimit(dxRootEntriesOffset); info.IndirectLevels++ {
		var nodes []dxEntry
		for part := range slices.Chunk(entries, w.dxLimit(dxNodeEntriesOffset)) {
			node := w.block(next)
			w.putEntries(node, nil) // One unused entry covers the block, and hides the index from a linear search.
			w.putIndex(node, dxNodeEntriesOffset, part)
			nodes = append(nodes, dxEntry{part[0].hash, next})
			next++
		}
		entries = nodes
	}
	root := w.block(0)
	w.putEntries(root, dots)
	put(root[dxRootInfoOffset:], &info)
	w.putIndex(root, dxRootEntriesOffset, entries)
}

// putIndex encodes an array of dx_entry at offset. The format stores no hash for the first entry. Those
// four bytes hold how many entries fit in the array, and then how many are in use.
func (w *dirWriter) putIndex(block []byte, offset int, entries []dxEntry) {
	for i, e := range entries {
		le.PutUint32(block[offset+i*dxEntrySize:], e.hash)
		le.PutUint32(block[offset+i*dxEntrySize+4:], uint32(e.block))
	}
	limit := w.dxLimit(offset)
	le.PutUint16(block[offset:], uint16(limit))
	le.PutUint16(block[offset+2:], uint16(len(entries)))
	if w.features.has(metadataCsum) {
		tail := block[offset+limit*dxEntrySize:][:dxTailSize]
		le.PutUint32(tail[4:], indexChecksum(w.seed, block[:offset+len(entries)*dxEntrySize], tail))
	}
}
