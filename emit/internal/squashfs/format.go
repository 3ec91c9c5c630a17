package squashfs

import (
	"encoding/binary"
	"slices"

	"mogrify/emit/internal/codec"
	"mogrify/transform/tree"
)

// This file has the on-disk structures of squashfs 4.0, as in fs/squashfs/squashfs_fs.h of Linux.
// All are little-endian. An image is, in order: the superblock, the compressor's options, data and
// fragment blocks, and the inode, directory, fragment, export, id and xattr tables. The kernel
// checks that order.
//
// A table is a series of metadata blocks, each compressed separately. A fragment is a block that
// holds the tails of several files. A tail is what remains after a file's last full block, which is
// all of a small file. In names such as flagPlainData, "plain" means uncompressed.

var le = binary.LittleEndian

const (
	magic          = 0x73717368
	superblockSize = 96
	metadataSize   = 8192 // of a metadata block, before compression
	padding        = 4096 // An image is padded to a multiple of this size.

	uncompressedMetadata = 1 << 15 // SQUASHFS_COMPRESSED_BIT: set in the size of an uncompressed metadata block
	uncompressedBlock    = 1 << 24 // SQUASHFS_COMPRESSED_BIT_BLOCK: the same for a data block or a fragment

	invalidIndex = ^uint32(0) // SQUASHFS_INVALID_FRAG and SQUASHFS_INVALID_XATTR
	invalidTable = ^uint64(0) // SQUASHFS_INVALID_BLK: the table is absent

	maxName     = 256
	maxIDs      = 1<<16 - 1
	maxDirCount = 256 // SQUASHFS_DIR_COUNT: the entries under one directory header
)

// A superblock is struct squashfs_super_block.
type superblock struct {
	Magic, Inodes, MkfsTime, BlockSize, Fragments       uint32
	Compression, BlockLog, Flags, IDCount, Major, Minor uint16

	RootInode uint64 // a reference: see [reference]
	BytesUsed uint64 // without the padding

	// These are offsets in the image. The inode and directory tables start at their offsets. For
	// each other table, the offset is that of its index, which follows the table and lists its
	// blocks.
	IDTable, XattrIDTable, InodeTable, DirectoryTable, FragmentTable, ExportTable uint64
}

// Flags of the superblock. The kernel calls the first three SQUASHFS_NOI, NOD and NOF. The flags for xattrs
// and ids are defined only by mksquashfs, and are not in the kernel's squashfs_fs.h.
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

// codecOptions returns the compressor's options, or nil if they are the defaults that a reader
// assumes, such as level 15 for zstd and level 8 for lzo. The kernel needs the options for lz4, and
// for an xz dictionary that is smaller than a block.
func codecOptions(s *codec.Settings) []byte {
	switch {
	case s.Name == "lz4":
		const legacyFormat = 1
		return appendUint32s(nil, legacyFormat, valueIf(s.HC, uint32(1)))
	case s.Name == "gzip" && s.Level < 7: // From level 7 up, libdeflate matches zlib's default of 9.
		const windowBits = 15
		return appendUint32s(nil, uint32(s.Level), windowBits) // The high half, for strategies, stays 0.
	case s.Name == "zstd" && s.Level != 15:
		return appendUint32s(nil, uint32(s.Level))
	case s.Name == "lzo" && s.Level != 8:
		return appendUint32s(nil, uint32(slices.Index(codec.LZOAlgorithms, s.Algorithm)), uint32(s.Level))
	case s.Name == "xz" && (s.BCJ != nil || s.DictSize < s.Block):
		var filters uint32
		for _, name := range s.BCJ {
			filters |= 1 << slices.Index(codec.BCJFilters, name)
		}
		return appendUint32s(nil, uint32(s.DictSize), filters)
	}
	return nil
}

// parseCodecOptions is the inverse of [codecOptions], except that it does not read the xz filters; see
// [sourceImage.filters].
func parseCodecOptions(options []byte, s *codec.Settings) {
	size := len(options)
	options = append(slices.Clip(options), make([]byte, 8)...) // Missing fields read as 0.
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

// inodeTypes are the basic inode types, SQUASHFS_DIR_TYPE and so on.
var inodeTypes = [16]uint16{
	tree.Dir: 1, tree.File: 2, tree.Symlink: 3, tree.Block: 4, tree.Char: 5, tree.Fifo: 6, tree.Socket: 7,
}

// extendedType is added to a basic type to give its extended form, such as SQUASHFS_LDIR_TYPE.
const extendedType = 7

// appendInodeHeader appends struct squashfs_base_inode, with which each inode starts. The
// fields that follow have 32 bits unless a width is given:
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
	return appendUint32s(appendUint16s(b, kind, mode, uid, gid), time, number)
}

// appendDirHeader appends struct squashfs_dir_header. It precedes up to 256 entries whose inodes
// start in the same metadata block.
func appendDirHeader(b []byte, entries int, inodeBlock, baseNumber uint32) []byte {
	return appendUint32s(b, uint32(entries-1), inodeBlock, baseNumber)
}

// appendDirEntry appends struct squashfs_dir_entry.
func appendDirEntry(b []byte, inodeOffset uint16, numberDelta int16, kind uint16, name string) []byte {
	return append(appendUint16s(b, inodeOffset, uint16(numberDelta), kind, uint16(len(name)-1)), name...)
}

// appendDirIndex appends struct squashfs_dir_index, which leads a lookup to the directory header at
// offset in the listing.
func appendDirIndex(b []byte, offset, block uint32, firstName string) []byte {
	return append(appendUint32s(b, offset, block, uint32(len(firstName)-1)), firstName...)
}

// dirSizeBias is added to a directory's size, for "." and "..".
const dirSizeBias = 3

const fragmentEntrySize = 16

// appendFragmentEntry appends struct squashfs_fragment_entry.
func appendFragmentEntry(b []byte, start uint64, size uint32) []byte {
	return appendUint32s(le.AppendUint64(b, start), size, 0) // The last field is unused.
}

// xattrNamespaces are in the order of their type numbers.
var xattrNamespaces = []string{"user.", "trusted.", "security."}

// xattrValueOOL (out of line), in an xattr's type, makes its value a reference to an earlier value.
const xattrValueOOL = 0x100

// reference locates a byte in a table: block is where its compressed block
// starts in the table, and offset is within that block, uncompressed.
func reference(block uint32, offset uint16) uint64 { return uint64(block)<<16 | uint64(offset) }

func appendUint32s(b []byte, values ...uint32) []byte {
	for _, v := range values {
		b = le.AppendUint32(b, v)
	}
	return b
}

func appendUint16s(b []byte, values ...uint16) []byte {
	for _, v := range values {
		b = le.AppendUint16(b, v)
	}
	return b
}

// valueIf returns value if set is true, and otherwise 0.
func valueIf[T uint16 | uint32](set bool, value T) T {
	if set {
		return value
	}
	return 0
}
