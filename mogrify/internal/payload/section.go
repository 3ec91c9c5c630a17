package payload

import (
	"cmp"
	"fmt"

	"mogrify/transform/tree"
)

// section returns the range of a payload that the inode's payload.offset and payload.size select.
func (s *Store) section(whole *tree.Content, in *tree.Inode) (*tree.Content, error) {
	// Parsing cannot fail here, since the tree has already checked the offset and the size.
	offset, _ := tree.ParseSize(cmp.Or(in.Attr("payload.offset"), "0"))
	size := max(whole.Size-offset, 0)
	if text := in.Attr("payload.size"); text != "" {
		size, _ = tree.ParseSize(text)
	}
	if size > whole.Size-offset {
		return nil, fmt.Errorf("payload %s has only %d bytes, but its section goes from offset %d to %d",
			in.Source, whole.Size, offset, uint64(offset)+uint64(size))
	}
	// Callers find the files that the output depends on through HostPath, which is empty for a section.
	// So the file that holds the section is recorded as a dependency here.
	if path := whole.HostPath(); path != "" {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.AddDependency(path)
	}
	return tree.NewContent(sectionSource{whole}, offset, size), nil
}

// A sectionSource is a [tree.Store] that opens sections of one payload. It uses a section's offset in the
// payload as the ref argument of [tree.NewContent], and gets that offset back in Open.
type sectionSource struct{ whole *tree.Content }

// A sectionHandle reads a section through a reader of the whole payload. It adds the section's start to each offset.
type sectionHandle struct {
	*tree.Reader
	start int64
}

func (s sectionSource) Open(offset, _ int64) (tree.Handle, error) {
	r, err := s.whole.Open()
	return sectionHandle{r, offset}, err
}

func (h sectionHandle) ReadAt(p []byte, offset int64) (int, error) {
	return h.Reader.ReadAt(p, h.start+offset)
}

func (h sectionHandle) IsHole(offset int64, size int) bool {
	return h.Reader.IsHole(h.start+offset, size)
}
