package erofs

import (
	"errors"
	"fmt"

	"mogrify/emit/internal/devnum"
	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// A storedInode is a diskInode and its offset in the image.
type storedInode struct {
	diskInode
	at int64
}

// end returns the offset after the inode's xattrs.
func (in *storedInode) end() int64 { return in.at + in.length() }

func (r *reader) readDiskInode(nid uint64) (*storedInode, error) {
	if nid > uint64(r.file.Size/slotSize) {
		return nil, input.ErrCutShort
	}
	at := int64(r.super.MetaBlock)*r.blockSize + int64(nid)*slotSize
	p, err := r.bytes(at, compactSize)
	if err == nil && p[0]&1 != 0 { // This bit of i_format marks an extended inode.
		p, err = r.bytes(at, extendedSize)
	}
	if err != nil {
		return nil, err
	}
	var fields [extendedSize]byte
	copy(fields[:], p)
	in := &storedInode{decodeInode(&fields), at}
	if !in.extended {
		in.time += r.super.Epoch
	}
	// Only the low five bits of i_format, the first field, have a meaning.
	isKnownForm := le.Uint16(p)>>5 == 0 && in.layout <= layoutChunkBased
	// The limit on the size keeps sums of offsets from overflowing. A tree would take NoTime for a missing time.
	if !isKnownForm || in.size < 0 || in.size > 1<<62 || in.time == tree.NoTime {
		return nil, errors.New("its inode is damaged, or of an unknown form")
	}
	return in, nil
}

// readInode reads the inode nid, and returns the same tree.Inode for each name of a file. The first time
// that it reads a directory, it also returns the content of the directory as listing.
func (r *reader) readInode(nid uint64) (in *tree.Inode, listing *inodeData, err error) {
	if in := r.inodes[nid]; in != nil {
		return in, nil, nil
	}
	stored, err := r.readDiskInode(nid)
	if err != nil {
		return nil, nil, err
	}
	in = &tree.Inode{
		Kind: tree.Kind(stored.mode >> 12), Mode: stored.mode & 0o7777,
		UID: stored.uid, GID: stored.gid, Time: stored.time,
	}
	r.inodes[nid] = in
	if err := r.readXattrs(stored, in); err != nil {
		return nil, nil, fmt.Errorf("its xattrs: %w", err)
	}
	if in.Kind.IsDevice() {
		in.Major, in.Minor = devnum.Decode(stored.union) // For a device, the union i_u is the device number.
	}
	if in.Kind != tree.File && in.Kind != tree.Dir && in.Kind != tree.Symlink {
		return in, nil, nil
	}
	c, err := r.readContent(stored)
	switch {
	case err != nil:
		return nil, nil, err
	case in.Kind == tree.Dir:
		return in, c, r.image.Charge(c.size) // The listing counts against the image's limit on memory.
	case in.Kind == tree.File:
		// The tree's Content refers to the file by its index in r.files.
		r.files = append(r.files, c)
		in.Content = tree.NewContent(r.sourceImage, int64(len(r.files)-1), c.size)
		return in, nil, nil
	case c.size > 1<<16: // Only a symbolic link gets here, and no real target is this long.
		return nil, nil, errDamaged
	}
	target := make([]byte, c.size)
	err = c.read(target, 0)
	in.Source = string(target)
	return in, nil, err
}
