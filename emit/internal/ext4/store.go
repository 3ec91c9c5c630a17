package ext4

import (
	"slices"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// A store is the [tree.Store] of a filesystem that has been read. A reference is an index into handles.
type store struct {
	handles  []tree.Handle
	bootCode string // the bytes before the superblock, less the zeros at their end

	// loaders has each boot loader file, such as ldlinux.sys, that bootCode finds by its
	// position on the disk. The key is the file's index in handles.
	loaders map[int64]*storedLoader
}

// Open implements [tree.Store].
func (s *store) Open(ref, _ int64) (tree.Handle, error) { return s.handles[ref], nil }

// Extents implements [tree.ExtentStore]. Like the other stores, it leaves out what pads the last block.
func (s *store) Extents(ref, size int64) (extents []tree.Extent) {
	switch h := s.handles[ref].(type) {
	case *input.Extents:
		for _, e := range h.List {
			extents = append(extents, tree.Extent{Start: e.Physical, Size: min(e.Size, size-e.Logical)})
		}
	case inlineFile:
		extents = []tree.Extent{{Start: h.start, Size: min(int64(len(h.data)), size)}}
	}
	return extents
}

// readContent adds a regular file to the store, and returns a content that refers to the file.
func (r *reader) readContent(s *storedInode) (*tree.Content, error) {
	var handle tree.Handle
	var err error
	if s.Flags&inlineDataFlag != 0 {
		data := s.inlineData()
		handle, err = inlineFile{data, s.offset}, r.image.Charge(int64(len(data)))
	} else {
		handle, err = r.readMap(s)
	}
	if err != nil {
		return nil, err
	}
	r.store.handles = append(r.store.handles, handle)
	return tree.NewContent(r.store, int64(len(r.store.handles)-1), s.size), nil
}

// An inlineFile is a file whose data lies in its inode. Whatever follows the data is a hole.
type inlineFile struct {
	data  []byte
	start int64 // of the inode in the filesystem
}

func (s *storedInode) inlineData() []byte { return slices.Concat(s.Block[:], s.inlineTail) }

func (f inlineFile) ReadAt(p []byte, offset int64) (int, error) {
	n := copy(p, f.data[min(offset, int64(len(f.data))):])
	clear(p[n:])
	return len(p), nil
}

func (f inlineFile) IsHole(offset int64, _ int) bool { return offset >= int64(len(f.data)) }
func (inlineFile) Close() error                      { return nil }
