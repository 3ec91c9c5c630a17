package erofs

import (
	"bytes"
	"context"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// readDir adds the entries of a directory to the image, with all their descendants. The listing is the
// content of the directory.
func (r *reader) readDir(dir *tree.Node, path string, listing *inodeData) error {
	for offset := int64(0); offset < listing.size; offset += r.blockSize {
		if r.ctx.Err() != nil {
			return context.Cause(r.ctx)
		}
		entries, err := listing.readDirents(offset, min(r.blockSize, listing.size-offset))
		if err != nil {
			return input.DirectoryError(dir, err)
		}
		for _, e := range entries {
			if err := r.readEntry(dir, path, e); err != nil {
				return err
			}
		}
	}
	return nil
}

type storedDirent struct {
	name string
	nid  uint64
}

// readDirents reads a block of a directory, and leaves out "." and "..".
func (c *inodeData) readDirents(offset, size int64) (entries []storedDirent, err error) {
	block := make([]byte, size)
	if err := c.read(block, offset); err != nil {
		return nil, err
	}
	if size < direntSize {
		return nil, errDamaged
	}
	nameAt := func(i int) int { return int(le.Uint16(block[direntSize*i+8:])) }
	// The first name follows the last dirent, so its offset gives the number of dirents.
	count := nameAt(0) / direntSize
	if count == 0 || nameAt(0) >= len(block) {
		return nil, errDamaged
	}
	for i := range count {
		name := block[nameAt(i):]
		switch {
		case i+1 == count: // The last name ends at a NUL or at the end of the block.
			name, _, _ = bytes.Cut(name, []byte{0})
		case nameAt(i+1) <= nameAt(i) || nameAt(i+1) >= len(block):
			return nil, errDamaged
		default:
			name = name[:nameAt(i+1)-nameAt(i)]
		}
		if len(name) > Limits.Name {
			return nil, errDamaged
		}
		if string(name) != "." && string(name) != ".." {
			entries = append(entries, storedDirent{string(name), le.Uint64(block[direntSize*i:])})
		}
	}
	return entries, nil
}

func (r *reader) readEntry(dir *tree.Node, dirPath string, e storedDirent) error {
	in, listing, err := r.readInode(e.nid)
	if err != nil {
		return input.EntryError(dirPath, e.name, err)
	}
	n, path, err := r.image.Place(dir, dirPath, e.name, in)
	switch {
	case err != nil:
		return err
	case in.Kind == tree.Dir:
		return r.readDir(n, path, listing)
	}
	return nil
}
