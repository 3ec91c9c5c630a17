package ext4

import (
	"encoding/binary"
	"errors"
	"fmt"

	"mogrify/emit/internal/devnum"
	"mogrify/transform/tree"
)

// A storedInode is an inode that has been read, and whose checksum is right.
type storedInode struct {
	diskInode
	number     uint32
	seed       uint32 // of the checksums of its blocks
	offset     int64  // in the filesystem
	size       int64
	xattrArea  []byte // what follows the fields
	inlineTail []byte // with inline_data, the data that does not fit in Block; the xattr system.data holds it
}

func (s *storedInode) kind() tree.Kind { return tree.Kind(s.Mode >> 12) }

func (r *reader) readInode(number uint32) (*storedInode, error) {
	raw, offset, err := r.inodeBytes(number)
	if err != nil {
		return nil, err
	}
	used := oldInodeSize
	if len(raw) > oldInodeSize {
		used += int(le.Uint16(raw[oldInodeSize:])) // This is the field ExtraIsize.
	}
	if used > len(raw) || used%4 != 0 {
		return nil, damageError(fmt.Sprint("inode ", number))
	}
	// The fields that a small inode lacks are read as zeros.
	var fields [inodeXattrOffset]byte
	copy(fields[:], raw[:used])
	s := &storedInode{number: number, offset: offset, xattrArea: raw[used:]}
	_, _ = binary.Decode(fields[:], le, &s.diskInode) // The buffer is long enough.
	s.seed = seedOfInode(r.seed, number, s.Generation)
	s.size = int64(s.SizeLo)
	if s.kind() == tree.File || r.features.has(largeDir) {
		s.size |= int64(s.SizeHigh) << 32
	}
	switch {
	case r.features.has(metadataCsum) && !s.matchesChecksum(raw):
		return nil, checksumError(fmt.Sprint("inode ", number))
	case s.LinksCount == 0:
		return nil, fmt.Errorf("inode %d has been deleted; e2fsck may repair it", number)
	case s.size < 0 || s.size > r.blockSize<<32: // A logical block number has 32 bits.
		return nil, damageError(fmt.Sprint("the size of inode ", number))
	case s.Flags&encryptFlag != 0:
		const text = "it is encrypted, and cannot be read; unlock and mount the filesystem, and give the directory"
		return nil, errors.New(text)
	}
	return s, nil
}

// matchesChecksum reports whether the inode's checksum is right. It zeroes the checksum fields
// in raw. An inode without extra fields stores only the lower half of the checksum.
func (s *storedInode) matchesChecksum(raw []byte) bool {
	le.PutUint16(raw[inodeChecksumLoOffset:], 0)
	if s.ExtraIsize == 0 {
		return uint16(crc32c(s.seed, raw)) == s.ChecksumLo
	}
	le.PutUint16(raw[inodeChecksumHiOffset:], 0)
	return crc32c(s.seed, raw) == uint32(s.ChecksumHi)<<16|uint32(s.ChecksumLo)
}

// readEntryInode returns the inode that a directory entry refers to. If an earlier entry has
// referred to the same inode, the inode is not read again, and the *storedInode is nil.
func (r *reader) readEntryInode(number uint32) (*tree.Inode, *storedInode, error) {
	if in := r.inodes[number]; in != nil {
		return in, nil, nil
	}
	if number != rootIno && number < r.super.FirstIno {
		return nil, nil, fmt.Errorf("its inode %d is reserved", number)
	}
	s, err := r.readInode(number)
	if err != nil {
		return nil, nil, err
	}
	const epochMask = 3 // the bits of MtimeExtra that count spans of 2^32 seconds
	in := &tree.Inode{
		Kind: s.kind(), Mode: s.Mode & 0o7777,
		UID:  uint32(s.UIDHigh)<<16 | uint32(s.UID),
		GID:  uint32(s.GIDHigh)<<16 | uint32(s.GID),
		Time: int64(int32(s.Mtime)) + int64(s.MtimeExtra&epochMask)<<32,
	}
	if err := r.readXattrs(s, in); err != nil {
		return nil, nil, err
	}
	r.readChattr(s, in)
	switch {
	case in.Kind == tree.File:
		in.Content, err = r.readContent(s)
	case in.Kind == tree.Symlink:
		in.Source, err = r.readTarget(s)
	case in.Kind.IsDevice() && le.Uint32(s.Block[:]) != 0: // This is the old form, with 8 bits for each number.
		in.Major, in.Minor = uint32(s.Block[1]), uint32(s.Block[0])
	case in.Kind.IsDevice():
		in.Major, in.Minor = devnum.Decode(le.Uint32(s.Block[4:]))
	}
	r.inodes[number] = in
	return in, s, err
}

// readTarget returns the target of a symbolic link. A short target is stored in s.Block itself, unless
// s.Block holds an extent tree. Any other target is read like the data of a file.
func (r *reader) readTarget(s *storedInode) (string, error) {
	hasExtents := s.Flags&extentsFlag != 0 && le.Uint16(s.Block[:]) == extentMagic
	switch {
	case s.size > r.blockSize:
		return "", damageError("the size of its target")
	case s.size < iBlockSize && !hasExtents:
		return string(s.Block[:s.size]), nil
	}
	target, err := r.readAll(s)
	return string(target), err
}

// readAll returns the data of an inode, whose size the caller has checked.
func (r *reader) readAll(s *storedInode) ([]byte, error) {
	data := make([]byte, s.size)
	if s.Flags&inlineDataFlag != 0 {
		copy(data, s.inlineData())
		return data, nil
	}
	mapped, err := r.readMap(s)
	if err != nil {
		return nil, err
	}
	return data, mapped.Fill(data, 0)
}
