package squashfs

import (
	"encoding/binary"
	"slices"

	"mogrify/emit/internal/codec"
	"mogrify/transform/tree"
)

// This file has the on-disk structures of squashfs 4.0, all little-endian. An
// image is, in order: the superblock, the compressor's options, data and
// fragment blocks, and the inode, directory, fragment, export, id and xattr
// tables. The kernel checks that order.

var le = binary.LittleEndian

const (
	magic          = 0x73717368
	superblockSize = 96
	metaBlockSize  = 8192 // of a table's blocks, before compression
	padding        = 4096

	plainMeta = 1 << 15 // in the size before a table's block: it is not compressed
	plainData = 1 << 24 // likewise in the size of a data or fragment block

	absent32 = ^uint32(0) // no fragment, or no xattrs
	absent64 = ^uint64(0) // no table

	maxName       = 256
	maxTarget     = 4096 // the kernel reads a link into one page
	maxIDs        = 1<<16 - 1
	maxRunEntries = 256 // under one directory header
	maxXattrName  = 255
	maxXattrValue = 1 << 16
)

type superblock struct {
	Magic, Inodes, Time, BlockSize, Fragments       uint32
	Compression, BlockLog, Flags, IDs, Major, Minor uint16

	Root      uint64 // a reference: see [reference]
	BytesUsed uint64 // without the padding

	// Offsets in the image. For the first two and the last two, that of the
	// list of the table's blocks, which follows them.
	IDTable, XattrTable, InodeTable, DirectoryTable, FragmentTable, ExportTable uint64
}

// Flags of the superblock.
const (
	flagPlainInodes    = 0x0001
	flagPlainData      = 0x0002
	flagPlainFragments = 0x0008
	flagNoFragments    = 0x0010
	flagTailEnds       = 0x0020
	flagDuplicates     = 0x0040
	flagExportable     = 0x0080
	flagPlainXattrs    = 0x0100
	flagNoXattrs       = 0x0200
	flagCodecOptions   = 0x0400
	flagPlainIDs       = 0x0800
)

var compressionIDs = map[string]uint16{"gzip": 1, "lzma": 2, "lzo": 3, "xz": 4, "lz4": 5, "zstd": 6}

// codecOptions returns the compressor's options, or nil for those that a reader
// assumes. The kernel needs them for lz4, and for a smaller xz dictionary.
func codecOptions(s *codec.Settings) []byte {
	switch {
	case s.Name == "lz4":
		const legacyFormat = 1
		return words(nil, legacyFormat, bit(s.HC, uint32(1)))
	case s.Name == "gzip" && s.Level < 7: // from 7 up, libdeflate matches zlib's 9
		const windowBits = 15
		return words(nil, uint32(s.Level), windowBits) // and, in the high half, no strategies
	case s.Name == "zstd" && s.Level != 15:
		return words(nil, uint32(s.Level))
	case s.Name == "lzo" && s.Level != 8:
		return words(nil, uint32(slices.Index(codec.LZOAlgorithms, s.Algorithm)), uint32(s.Level))
	case s.Name == "xz" && (s.BCJ != nil || s.DictSize < s.Block):
		var filters uint32
		for _, name := range s.BCJ {
			filters |= 1 << slices.Index(codec.BCJFilters, name)
		}
		return words(nil, uint32(s.DictSize), filters)
	}
	return nil
}

// parseCodecOptions is the inverse of [codecOptions].
func parseCodecOptions(options []byte, s *codec.Settings) {
	size := len(options)
	options = append(slices.Clip(options), make([]byte, 8)...)
	first, second := int(int32(le.Uint32(options))), int(int32(le.Uint32(options[4:])))
	switch {
	case s.Name == "lz4":
		s.HC = second&1 != 0
	case s.Name == "gzip" && first < 7, s.Name == "zstd":
		s.Level = first
	case s.Name == "lzo" && first >= 0 && first < len(codec.LZOAlgorithms):
		s.Algorithm, s.Level = codec.LZOAlgorithms[first], second
	case s.Name == "xz":
		s.DictSize = first
		// OpenWrt's options have 12 bytes, and in its older releases the dictionary comes last.
		if size == 12 && !codec.IsDictSize(first, s.Block) {
			s.DictSize = int(int32(le.Uint32(options[8:])))
		}
	}
}

// inodeTypes are the basic types. An extended one is that much higher.
var inodeTypes = [16]uint16{tree.Dir: 1, tree.File: 2, tree.Symlink: 3, tree.Block: 4, tree.Char: 5, tree.Fifo: 6, tree.Socket: 7}

const extendedType = 7

// Each inode starts with this header. What follows it is, in 32-bit words
// unless a width is given:
//
//	directory  block, links, size:16, offset:16, parent
//	extended   links, size, block, parent, indexes:16, offset:16, xattrs, indexes...
//	file       start, fragment, offset, size, block sizes...
//	extended   start:64, size:64, sparse:64, links, fragment, offset, xattrs, block sizes...
//	symlink    links, length, target
//	device     links, device
//	fifo       links
//
// The last three are extended by appending xattrs.
func appendInodeHeader(b []byte, kind, mode, uid, gid uint16, time, number uint32) []byte {
	return words(halves(b, kind, mode, uid, gid), time, number)
}

// A run is up to 256 entries of a directory whose inodes are in one block.
func appendRunHeader(b []byte, entries int, inodeBlock, baseNumber uint32) []byte {
	return words(b, uint32(entries-1), inodeBlock, baseNumber)
}

func appendDirEntry(b []byte, inodeOffset uint16, numberDelta int16, kind uint16, name string) []byte {
	return append(halves(b, inodeOffset, uint16(numberDelta), kind, uint16(len(name)-1)), name...)
}

// An index leads a lookup to the run that starts at offset in the listing.
func appendDirIndex(b []byte, offset, block uint32, firstName string) []byte {
	return append(words(b, offset, block, uint32(len(firstName)-1)), firstName...)
}

// listingBias is added to a directory's size, for "." and "..".
const listingBias = 3

const fragmentEntrySize = 16

func appendFragmentEntry(b []byte, start uint64, size uint32) []byte {
	return words(le.AppendUint64(b, start), size, 0)
}

// xattrNamespaces are in the order of their type numbers.
var xattrNamespaces = []string{"user.", "trusted.", "security."}

// sharedValue, in an xattr's type, makes its value a reference to another's.
const sharedValue = 0x100

// reference locates a byte in a table: block is where its compressed block
// starts in the table, and offset is within that block, uncompressed.
func reference(block uint32, offset uint16) uint64 { return uint64(block)<<16 | uint64(offset) }

func words(b []byte, values ...uint32) []byte {
	for _, v := range values {
		b = le.AppendUint32(b, v)
	}
	return b
}

func halves(b []byte, values ...uint16) []byte {
	for _, v := range values {
		b = le.AppendUint16(b, v)
	}
	return b
}

func bit[T uint16 | uint32](set bool, value T) T {
	if set {
		return value
	}
	return 0
}
