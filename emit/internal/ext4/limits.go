package ext4

import (
	"cmp"
	"fmt"
	"math"

	"mogrify/emit/internal/limit"
	"mogrify/transform/tree"
)

const (
	maxInodes      = math.MaxUint32
	maxSmallFile   = math.MaxInt32 // bytes, without large_file
	maxFreePercent = 95            // not 100, since the inode tables and the reserved GDT blocks grow with the size
)

// Limits returns the limits of an ext4 with the given features and block size.
// A block size of 0 stands for the default.
func Limits(f Features, blockSize int) *limit.Table {
	blockSize = cmp.Or(blockSize, defaultBlockSize)
	// A time is a signed 32-bit number of seconds. Two extra bits hold a multiple of 2^32 that is added to it.
	t := &limit.Table{
		Format: "ext4", Name: limit.LinuxName, Target: blockSize - 1, Size: maxFileSize(f, int64(blockSize)),
		Links: maxLinks, Times: limit.Times{First: math.MinInt32, Last: 3<<32 + math.MaxInt32}, LinuxDevices: true,
		XattrName: limit.LinuxXattrName, XattrValue: limit.LinuxXattrValue,
	}
	if !f.has(dirNlink | dirIndex) { // Linux stops counting links only in an indexed directory.
		t.Subdirectories = maxLinks - 2 // A directory's own name and its "." are links too.
	}
	if f.has(extAttr) {
		for _, p := range xattrPrefixes {
			t.Xattrs = append(t.Xattrs, p.prefix)
		}
	}
	t.Other = func(n *tree.Node) error {
		// The root needs a spare link for the lost+found that the writer adds.
		if t.Subdirectories != 0 && n.Parent() == nil && n.Links == maxLinks && n.Child(lostFound) == nil {
			return fmt.Errorf("ext4 holds only %d subdirectories in a directory, including %s", maxLinks-2, lostFound)
		}
		_, _, err := divideXattrs(n, f, blockSize) // Only whether the xattrs can be stored matters here.
		return err
	}
	return t
}

// maxFileSize returns the size of the largest file, rounded down to one byte less than a whole number of GiB.
func maxFileSize(f Features, blockSize int64) int64 {
	if !f.has(largeFile) {
		return maxSmallFile
	}
	size := math.MaxUint32 * blockSize
	if !f.has(extents) {
		// The limit is the data that a triple indirect block can map. Each pointer to a block takes 4 bytes.
		pointers := blockSize / 4
		size = pointers * pointers * pointers * blockSize
	}
	if !f.has(hugeFile) { // Without huge_file, i_blocks counts up to 2 TiB, including the blocks of the map.
		size = min(size, 2044<<30) // This leaves 4 GiB for the map.
	}
	return size>>30<<30 - 1
}

// maxBlocks returns the number of blocks in the largest filesystem that can be written. This limit keeps block
// numbers within 32 bits, and the group descriptors within half a group.
func maxBlocks(blockSize int64) int64 {
	blocksPerGroup := 8 * blockSize
	groups := blocksPerGroup / 2 * (blockSize / descSize64)
	return min(groups*blocksPerGroup, 1<<32) - 1
}

func tooLargeError(blockSize int64) error {
	return fmt.Errorf("with blocks of %d bytes, ext4 is written only in sizes under %d GiB, and with up to %d inodes",
		blockSize, (maxBlocks(blockSize)+1)*blockSize>>30, int64(maxInodes))
}
