package squashfs

import (
	"errors"
	"fmt"
	"slices"

	"mogrify/emit/internal/devnum"
	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// inodeFields are the fields of an on-disk inode that a tree.Inode does not keep.
type inodeFields struct {
	links   uint32
	xattrs  uint32          // an index into the xattr id table, or invalidIndex
	listing listingLocation // only for a directory
}

// readInode reads the inode at ref in the inode table. All names of a hard-linked file get the same
// [tree.Inode]. For a directory, readInode also returns where the entries are.
func (r *reader) readInode(ref uint64) (*tree.Inode, listingLocation, error) {
	if in := r.shared[ref]; in != nil {
		return in, listingLocation{}, nil
	}
	c := r.cursor(r.super.InodeTable, ref)
	inodeType := c.uint16()
	in := &tree.Inode{Mode: c.uint16() & 0o7777, UID: r.id(&c), GID: r.id(&c), Time: int64(c.uint32())}
	c.uint32() // Skip the inode number.
	extended := inodeType > extendedType
	basicType := inodeType - valueIf[uint16](extended, extendedType)
	if i := slices.Index(inodeTypes[:], basicType); i > 0 { // The index is a tree.Kind, and no kind is 0.
		in.Kind = tree.Kind(i)
	} else {
		c.fail(fmt.Errorf("its type %d is not known", inodeType))
	}

	fields := inodeFields{links: 1, xattrs: invalidIndex}
	switch in.Kind {
	case tree.Dir:
		fields.readDir(&c, extended)
	case tree.File:
		in.Content = r.readFile(&c, &fields, extended)
	default:
		fields.readOther(&c, in, extended)
	}
	if c.err == nil && fields.xattrs != invalidIndex {
		in.Attrs, c.err = r.readXattrs(fields.xattrs)
	}
	// A directory is remembered too, so that [input.Image.Place] can reject one that is in two places.
	if in.Kind == tree.Dir || fields.links != 1 {
		r.shared[ref] = in
	}
	return in, fields.listing, c.err
}

// id reads an index into the id table, and returns the uid or gid at that index.
func (r *reader) id(c *cursor) uint32 {
	offset := 4 * int(c.uint16())
	if offset >= len(r.ids) {
		c.fail(errors.New("its owner or group is not in the table"))
		return 0
	}
	return le.Uint32(r.ids[offset:])
}

// readDir reads the rest of a directory's inode. See [appendInodeHeader] for the layouts.
func (fields *inodeFields) readDir(c *cursor, extended bool) {
	var block uint32
	var offset uint16
	if extended {
		fields.links = c.uint32()
		fields.listing.size = int64(c.uint32())
		block = c.uint32()
		c.uint32() // Skip the parent.
		c.uint16() // Skip the count of indexes.
		offset, fields.xattrs = c.uint16(), c.uint32()
	} else {
		block = c.uint32()
		fields.links = c.uint32()
		fields.listing.size = int64(c.uint16())
		offset = c.uint16()
	}
	fields.listing.reference = reference(block, offset)
}

// readOther reads the rest of an inode that is neither a directory nor a regular file.
func (fields *inodeFields) readOther(c *cursor, in *tree.Inode, extended bool) {
	fields.links = c.uint32()
	switch {
	case in.Kind == tree.Symlink:
		in.Source = c.text(int64(c.uint32()), 1<<16) // The limit keeps a damaged length from taking much memory.
	case in.Kind.IsDevice():
		in.Major, in.Minor = devnum.Decode(c.uint32())
	}
	if extended {
		fields.xattrs = c.uint32()
	}
}

// readFile reads the rest of a regular file's inode, adds the file to r.files, and returns its content.
func (r *reader) readFile(c *cursor, fields *inodeFields, extended bool) *tree.Content {
	var f storedFile
	var start, size int64
	if extended {
		start, size = int64(c.uint64()), int64(c.uint64())
		c.uint64() // Skip the count of bytes in holes.
		fields.links = c.uint32()
		f.fragment = c.uint32()
		f.offset = c.uint32()
		fields.xattrs = c.uint32()
	} else {
		start = int64(c.uint32())
		f.fragment = c.uint32()
		f.offset = c.uint32()
		size = int64(c.uint32())
	}
	blockCount, rest := size>>r.super.BlockLog, uint32(size)&(r.super.BlockSize-1)
	switch {
	case size < 0:
		c.fail(errDamaged)
	case rest == 0: // The file has only full blocks.
	case f.fragment == invalidIndex: // The rest is in a short block, and not in a fragment.
		blockCount++
	case int64(f.fragment) >= int64(len(r.fragments)) || f.offset > r.super.BlockSize-rest:
		c.fail(errors.New("its fragment is not in the image"))
	default:
		f.tail = rest
		fragment := r.fragments[f.fragment]
		c.fail(r.checkBlock(fragment))
		if fragment.isHole() || fragment.isPlain() && fragment.size() < int64(f.offset+rest) {
			c.fail(errShortBlock)
		}
	}
	// A storedBlock takes 16 bytes. Twice that is charged to the memory limit, since append may double the
	// capacity of f.blocks. c.fail does nothing for a nil error.
	c.fail(r.image.Charge(32 * blockCount))
	for ; blockCount > 0 && c.err == nil; blockCount-- {
		b := storedBlock{start: start, sizeField: c.uint32()}
		c.fail(r.checkBlock(b))
		f.blocks = append(f.blocks, b)
		start += b.size()
	}
	r.files = append(r.files, f)
	return tree.NewContent(r.sourceImage, int64(len(r.files)-1), size)
}

// checkBlock fails for a block that cannot be in the image.
func (r *reader) checkBlock(b storedBlock) error {
	switch {
	case b.size() > int64(r.super.BlockSize):
		return errors.New("the size of a block is damaged")
	case !b.isHole() && !r.file.Holds(b.start, b.size()):
		return input.ErrCutShort
	}
	return nil
}
