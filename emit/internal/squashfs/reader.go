package squashfs

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/sparse"
	"mogrify/transform/tree"
)

// Is reports whether a file that starts with head is a squashfs of any version.
func Is(head []byte) bool {
	if len(head) < superblockSize || le.Uint32(head) != magic && binary.BigEndian.Uint32(head) != magic {
		return false
	}
	// A superblock always has a NUL byte, unlike a text file that happens to start with the magic "hsqs".
	return bytes.IndexByte(head[:superblockSize], 0) >= 0
}

// A reader is the state of [Read].
type reader struct {
	*sourceImage
	ctx   context.Context
	image *input.Image

	blocks map[int64]*metadataBlock // by offset
	shared map[uint64]*tree.Inode   // directories, and inodes with several names, by reference
	ids    []byte                   // the id table, with 4 bytes for each uid or gid
	xattrs xattrReader
}

// Read adds the entries of the squashfs f to an image. Their contents stay in f.
func Read(ctx context.Context, f *input.File, image *input.Image) error {
	r := &reader{
		sourceImage: &sourceImage{file: f}, ctx: ctx, image: image,
		blocks: map[int64]*metadataBlock{}, shared: map[uint64]*tree.Inode{},
	}
	steps := []func() error{r.readSuperblock, r.readCodecOptions, r.readIDs, r.readFragments, r.readXattrSets}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	r.describe()

	root, listing, err := r.readInode(r.super.RootInode)
	if err == nil {
		err = image.Add(".", root)
	}
	if err != nil {
		return fmt.Errorf("its root: %w", err)
	}
	root.Links = 1 // This marks the root as placed, so a directory that contains the root is rejected.
	return r.readDir(image.Root, "", listing)
}

// UsedRanges returns the bytes that the squashfs in f needs, or nil if its superblock is damaged.
func UsedRanges(f *input.File) []sparse.Range {
	r := &reader{sourceImage: &sourceImage{file: f}, image: input.NewImage(0, nil, func(string) {})}
	if r.readSuperblock() != nil {
		return nil
	}
	return []sparse.Range{{End: int64(r.super.BytesUsed) + padding}} // Linux reads the whole of the last block.
}

func (r *reader) readSuperblock() error {
	head, err := r.file.Bytes(0, superblockSize)
	if err != nil {
		return err
	}
	s := &r.super
	if _, err := binary.Decode(head, le, s); err != nil {
		return err
	}
	for name, id := range compressionIDs {
		if id == s.Compression {
			r.codec.Name = name
		}
	}
	switch {
	case s.Magic != magic:
		return errors.New("it is a big-endian squashfs, and only version 4.0 can be read")
	case s.Major != 4 || s.Minor != 0:
		return fmt.Errorf("it is squashfs %d.%d, and only version 4.0 can be read", s.Major, s.Minor)
	case s.BlockLog < 12 || s.BlockLog > 20 || s.BlockSize != 1<<s.BlockLog: // A block has 4 KiB to 1 MiB.
		return fmt.Errorf("its block size %d is damaged", s.BlockSize)
	case r.codec.Name == "":
		return fmt.Errorf("its compression, number %d, is not known", s.Compression)
	case s.BytesUsed > uint64(r.file.Size):
		return fmt.Errorf("it is cut short, at %d of %d bytes", r.file.Size, s.BytesUsed)
	}
	r.codec.Block, r.decompress = int(s.BlockSize), codec.NewDecompressor(r.codec.Name)
	// Any bytes after the image are recorded, and then cut off so that no offset can point into them.
	r.image.After.NoteEnd(r.file, int64(s.BytesUsed))
	r.file, err = r.file.Section(0, int64(s.BytesUsed))
	return err
}

// readCodecOptions reads the compressor's options into r.codec. It ignores damaged options, since
// decompression does not need them.
func (r *reader) readCodecOptions() error {
	if r.super.Flags&flagCodecOptions == 0 {
		return nil
	}
	if block, err := r.readMetadataBlock(superblockSize); err == nil {
		parseCodecOptions(block.data, &r.codec)
	}
	return nil
}

func (r *reader) readIDs() (err error) {
	if r.ids, err = r.readIndexedTable(r.super.IDTable, 4*int64(r.super.IDCount)); err != nil {
		return fmt.Errorf("its table of owners: %w", err)
	}
	return nil
}

func (r *reader) readFragments() error {
	table, err := r.readIndexedTable(r.super.FragmentTable, fragmentEntrySize*int64(r.super.Fragments))
	if err != nil {
		return fmt.Errorf("its table of fragments: %w", err)
	}
	for entry := range slices.Chunk(table, fragmentEntrySize) {
		r.fragments = append(r.fragments, storedBlock{int64(le.Uint64(entry)), le.Uint32(entry[8:])})
	}
	return nil
}

// A listingLocation says where the entries of a directory are.
type listingLocation struct {
	reference uint64
	size      int64
}

// readDir adds the entries of a listing, and all below them, to the directory dir at path.
func (r *reader) readDir(dir *tree.Node, path string, at listingLocation) error {
	if r.ctx.Err() != nil {
		return context.Cause(r.ctx)
	}
	const dirHeaderSize, entrySize = 12, 8
	c := r.cursor(r.super.DirectoryTable, at.reference)
	for left := at.size - dirSizeBias; left > 0 && c.err == nil; {
		count, block := c.uint32()+1, c.uint32()
		c.uint32() // Skip the base of the inode numbers.
		left -= dirHeaderSize
		if count == 0 || count > maxDirCount { // The count is 0 only if adding 1 has overflowed.
			c.fail(errDamaged)
		}
		for ; count > 0 && c.err == nil; count-- {
			offset := c.uint16()
			c.uint32() // Skip the number and the type, which the inode has too.
			name := c.text(int64(c.uint16())+1, maxName)
			left -= entrySize + int64(len(name))
			if c.err != nil {
				break
			}
			if err := r.readEntry(dir, path, name, reference(block, offset)); err != nil {
				return err
			}
		}
	}
	if c.err != nil {
		return input.DirectoryError(dir, c.err)
	}
	return nil
}

// readEntry adds the inode at ref to dir under the given name. For a directory, it reads the entries too.
func (r *reader) readEntry(dir *tree.Node, dirPath, name string, ref uint64) error {
	in, listing, err := r.readInode(ref)
	if err != nil {
		return input.EntryError(dirPath, name, err)
	}
	n, path, err := r.image.Place(dir, dirPath, name, in)
	switch {
	case err != nil:
		return err
	case in.Kind == tree.Dir:
		return r.readDir(n, path, listing)
	}
	return nil
}
