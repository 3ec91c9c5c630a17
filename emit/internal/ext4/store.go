package ext4

import (
	"slices"

	"mogrify/transform/tree"
)

// A store holds the files of a filesystem that has been read. A reference is an index.
type store struct{ handles []tree.Handle }

// Open implements [tree.Store].
func (s *store) Open(ref, _ int64) (tree.Handle, error) { return s.handles[ref], nil }

func (r *reader) readContent(s *storedInode) (*tree.Content, error) {
	var handle tree.Handle
	var err error
	if s.Flags&inlineDataFlag != 0 {
		data := s.inlineData()
		handle, err = data, r.image.Spend(int64(len(data)))
	} else {
		handle, err = r.readMap(s)
	}
	if err != nil {
		return nil, err
	}
	r.store.handles = append(r.store.handles, handle)
	return tree.NewContent(r.store, int64(len(r.store.handles)-1), s.size), nil
}

// An inlineFile is the data that lies in an inode. The rest of a longer file is a hole.
type inlineFile []byte

func (s *storedInode) inlineData() inlineFile { return slices.Concat(s.Block[:], s.inline) }

func (f inlineFile) ReadAt(p []byte, offset int64) (int, error) {
	n := copy(p, f[min(offset, int64(len(f))):])
	clear(p[n:])
	return len(p), nil
}

func (f inlineFile) IsHole(offset int64, _ int) bool { return offset >= int64(len(f)) }
func (inlineFile) Close() error                      { return nil }
