package erofs

import (
	"iter"
	"slices"
	"strings"
)

// A dirent is a name in a directory.
type dirent struct {
	name  string
	inode *inode
}

// insertDirent inserts e in sorted order. Linux finds even "." and ".." by binary search.
func insertDirent(entries []dirent, e dirent) []dirent {
	i, _ := slices.BinarySearchFunc(entries, e, func(a, b dirent) int { return strings.Compare(a.name, b.name) })
	return slices.Insert(entries, i, e)
}

// listingBlocks yields the entries of each block, and the bytes that they take.
func listingBlocks(entries []dirent) iter.Seq2[[]dirent, int] {
	return func(yield func([]dirent, int) bool) {
		first, size := 0, 0
		for i, e := range entries {
			if size+direntSize+len(e.name) > blockSize {
				if !yield(entries[first:i], size) {
					return
				}
				first, size = i, 0
			}
			size += direntSize + len(e.name)
		}
		yield(entries[first:], size)
	}
}

// listingSize returns the size of a directory's content, whose last block is not padded.
func listingSize(entries []dirent) (size int64) {
	for _, used := range listingBlocks(entries) {
		size = roundUp(size, blockSize) + int64(used)
	}
	return size
}

// appendListing appends a directory's content to p, which must be empty or end at a block boundary.
func appendListing(p []byte, entries []dirent) []byte {
	for block := range listingBlocks(entries) {
		p = padded(p, blockSize)
		nameAt := direntSize * len(block)
		for _, e := range block {
			p = le.AppendUint64(p, e.inode.nid())
			p = le.AppendUint16(p, uint16(nameAt))
			p = le.AppendUint16(p, direntTypes[e.inode.kind()]) // The high byte is the reserved byte.
			nameAt += len(e.name)
		}
		for _, e := range block {
			p = append(p, e.name...)
		}
	}
	return p
}
