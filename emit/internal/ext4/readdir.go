package ext4

import (
	"fmt"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// A storedDirent is a directory entry that has been read.
type storedDirent struct {
	name   string
	number uint32 // of the inode
}

// readDirectory adds the entries below dir to the image, recursively. The path of the root is "".
func (r *reader) readDirectory(dir *tree.Node, path string, s *storedInode) error {
	entries, err := r.listDirectory(s)
	if err != nil {
		return input.DirectoryError(dir, err)
	}
	for _, e := range entries {
		in, stored, err := r.readEntryInode(e.number)
		if err != nil {
			return input.EntryError(path, e.name, err)
		}
		n, where, err := r.image.Place(dir, path, e.name, in)
		if err != nil {
			return err
		}
		if in.Kind == tree.File {
			r.noteBootLoader(e.name, where, in.Content)
		}
		if in.Kind != tree.Dir {
			continue
		}
		if err := r.readDirectory(n, where, stored); err != nil {
			return err
		}
	}
	return nil
}

// listDirectory returns the entries of a directory by reading every block in order. The
// blocks of a hash tree look like empty directory blocks, so the tree need not be followed.
func (r *reader) listDirectory(s *storedInode) (entries []storedDirent, _ error) {
	if s.Flags&inlineDataFlag != 0 {
		const parentSize = 4 // The parent's number stands in place of "." and "..".
		entries, err := r.appendEntries(nil, s.Block[parentSize:])
		if err != nil {
			return nil, err
		}
		return r.appendEntries(entries, s.inlineTail)
	}
	mapped, err := r.readMap(s)
	if err != nil {
		return nil, err
	}
	if mapped.IsHole(0, 1) { // Even an empty directory has "." and "..".
		return nil, damageError("its first block")
	}
	for _, e := range mapped.List {
		for offset := int64(0); offset < e.Size; offset += r.blockSize {
			block, err := r.claimBlock((e.Physical + offset) / r.blockSize)
			if err != nil {
				return nil, err
			}
			logical := (e.Logical + offset) / r.blockSize
			if r.features.has(metadataCsum) && !r.matchesDirChecksum(s, block, logical) {
				return nil, checksumError(fmt.Sprint("its block ", logical))
			}
			entries, err = r.appendEntries(entries, block)
			if err != nil {
				return nil, err
			}
		}
	}
	return entries, nil
}

// recordLength returns rec_len, which has a special form for a whole block of 64K.
func (r *reader) recordLength(entry []byte) int {
	length := int(le.Uint16(entry[4:]))
	if r.blockSize == 1<<16 && (length == 0 || length == 1<<16-1) {
		return 1 << 16
	}
	return length
}

// appendEntries appends the names in a block or in an inode, less "." and "..".
func (r *reader) appendEntries(entries []storedDirent, area []byte) ([]storedDirent, error) {
	for len(area) > 0 {
		if len(area) < direntHeaderSize {
			return nil, damageError("one of its entries")
		}
		number := le.Uint32(area)
		length := r.recordLength(area)
		nameEnd := direntHeaderSize + int(area[6]) // Byte 6 is name_len.
		if length < nameEnd || length > len(area) || length%4 != 0 {
			return nil, damageError("one of its entries")
		}
		name := area[direntHeaderSize:nameEnd]
		// An entry with inode 0 is unused.
		if number != 0 && string(name) != "." && string(name) != ".." {
			entries = append(entries, storedDirent{string(name), number})
		}
		area = area[length:]
	}
	return entries, nil
}

// matchesDirChecksum reports whether the checksum of a directory's block is right. The checksum's place depends
// on whether the block is the root of a hash tree, an interior node or a leaf.
func (r *reader) matchesDirChecksum(s *storedInode, block []byte, logical int64) bool {
	isIndexed := s.Flags&indexFlag != 0
	switch {
	case isIndexed && logical == 0:
		return matchesIndexChecksum(s.seed, block, dxRootEntriesOffset)
	case isIndexed && r.recordLength(block) == len(block): // One empty entry covers an interior node.
		return matchesIndexChecksum(s.seed, block, dxNodeEntriesOffset)
	}
	end := len(block) - direntTailSize
	return crc32c(s.seed, block[:end]) == le.Uint32(block[end+direntHeaderSize:])
}

// matchesIndexChecksum checks a block of a hash tree whose entries start at offset.
func matchesIndexChecksum(seed uint32, block []byte, offset int) bool {
	limit, count := int(le.Uint16(block[offset:])), int(le.Uint16(block[offset+2:]))
	tail := offset + limit*dxEntrySize
	if count > limit || tail+dxTailSize > len(block) {
		return false
	}
	return indexChecksum(seed, block[:offset+count*dxEntrySize], block[tail:]) == le.Uint32(block[tail+4:])
}
