package tree

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"

	"mogrify/lexer"
)

// IsContentAttr reports whether an attribute, together with the payload, says
// where the content of a file is.
func IsContentAttr(name string) bool {
	switch name {
	case "archive", "payload.command", "payload.offset", "payload.size":
		return true
	}
	return strings.HasPrefix(name, "archive.")
}

// DescribesContent reports whether an attribute becomes untrue when a file gets another content.
func DescribesContent(name string) bool {
	return IsContentAttr(name) || name == "sha256" || strings.HasPrefix(name, "stat.")
}

// selectAttrs returns the attributes whose names are wanted. It copies only names and values, so that
// results can be compared with [slices.Equal].
func selectAttrs(attrs []lexer.Attr, wanted func(name string) bool) (found []lexer.Attr) {
	for _, attr := range attrs {
		if wanted(attr.Name) {
			found = append(found, lexer.Attr{Name: attr.Name, Value: attr.Value})
		}
	}
	return found
}

// SameContent reports whether two inodes are of one kind, and name the same
// content, target or device. It reads nothing; [Content.Equal] compares bytes.
func (in *Inode) SameContent(other *Inode) bool {
	return in.Kind == other.Kind && in.Source == other.Source && in.Major == other.Major && in.Minor == other.Minor &&
		slices.Equal(selectAttrs(in.Attrs, IsContentAttr), selectAttrs(other.Attrs, IsContentAttr))
}

// A storedComparer is a [Handle] that can compare stored bytes without decompressing
// them. StoredAlike returns true if a range has the same bytes in this content and in
// another content of the same size. False means only that the handle cannot tell.
type storedComparer interface {
	StoredAlike(other Handle, offset int64, size int) bool
}

// compareSize is the number of bytes compared at a time. It is a multiple of every block
// size, so that a [storedComparer] is asked about whole blocks.
const compareSize = 1 << 20

var compareBuffers = sync.Pool{New: func() any { return new([2][compareSize]byte) }}

// Equal reports whether two contents have the same bytes.
func (c *Content) Equal(ctx context.Context, other *Content) (equal bool, err error) {
	if c.Size != other.Size || c.Size == 0 || *c == *other {
		return c.Size == other.Size, nil
	}
	ours, err := c.Open()
	if err != nil {
		return false, err
	}
	defer func() { err = cmp.Or(err, ours.Close()) }()
	theirs, err := other.Open()
	if err != nil {
		return false, err
	}
	defer func() { err = cmp.Or(err, theirs.Close()) }()

	for offset := int64(0); offset < c.Size; offset += compareSize {
		equal, err := ours.equalRange(theirs, offset, int(min(compareSize, c.Size-offset)))
		if err = cmp.Or(err, context.Cause(ctx)); !equal || err != nil {
			return false, err
		}
	}
	return true, nil
}

// equalRange reports whether a range has the same bytes in both readers. It reads the
// range only if the stored bytes and the holes do not settle the question.
func (r *Reader) equalRange(other *Reader, offset int64, size int) (bool, error) {
	if stored, ok := r.handle.(storedComparer); ok && stored.StoredAlike(other.handle, offset, size) {
		return true, nil
	}
	if r.IsHole(offset, size) && other.IsHole(offset, size) {
		return true, nil
	}
	buffers, _ := compareBuffers.Get().(*[2][compareSize]byte) // The pool holds no other type.
	defer compareBuffers.Put(buffers)
	ours, theirs := buffers[0][:size], buffers[1][:size]
	if _, err := r.ReadAt(ours, offset); err != nil {
		return false, err
	}
	if _, err := other.ReadAt(theirs, offset); err != nil {
		return false, err
	}
	return bytes.Equal(ours, theirs), nil
}
