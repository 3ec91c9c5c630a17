package payload

import (
	"cmp"
	"fmt"

	"mogrify/transform/tree"
)

// part returns the range of whole that payload.offset and payload.size state.
func (s *Store) part(whole *tree.Content, in *tree.Inode) (*tree.Content, error) {
	// The tree has checked both numbers.
	offset, _ := tree.ParseSize(cmp.Or(in.Attr("payload.offset"), "0"))
	size := max(whole.Size-offset, 0)
	if text := in.Attr("payload.size"); text != "" {
		size, _ = tree.ParseSize(text)
	}
	if size > whole.Size-offset {
		return nil, fmt.Errorf("payload %s has %d bytes, and so not %d from the offset %d", in.Source, whole.Size, size, offset)
	}
	if path := whole.HostPath(); path != "" { // which the part does not tell
		s.mu.Lock()
		defer s.mu.Unlock()
		s.Note(path)
	}
	return tree.NewContent(parts{whole}, offset, size), nil
}

// parts is a content as a store, whose references are offsets.
type parts struct{ whole *tree.Content }

type partHandle struct {
	*tree.Reader
	start int64
}

func (p parts) Open(offset, _ int64) (tree.Handle, error) {
	r, err := p.whole.Open()
	return partHandle{r, offset}, err
}

func (h partHandle) ReadAt(p []byte, offset int64) (int, error) {
	return h.Reader.ReadAt(p, h.start+offset)
}

func (h partHandle) IsHole(offset int64, size int) bool { return h.Reader.IsHole(h.start+offset, size) }
