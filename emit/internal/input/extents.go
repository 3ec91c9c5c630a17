package input

import "sort"

// An Extent is a part of a content that is contiguous in a [File]. Its fields are in bytes.
type Extent struct {
	Logical  int64 // the offset in the content
	Physical int64 // the offset in the file
	Size     int64
}

func (e Extent) end() int64 { return e.Logical + e.Size }

// Extents is the [tree.Handle] of a content in a filesystem that does not compress. Any range that
// no extent covers is a hole.
type Extents struct {
	File *File
	List []Extent // in the order of Logical, and without overlaps
}

// Append adds e at the end of the list, or extends the last extent if e continues it. It reports
// whether the list has grown.
func (x *Extents) Append(e Extent) bool {
	if len(x.List) > 0 {
		last := &x.List[len(x.List)-1]
		if last.end() == e.Logical && last.Physical+last.Size == e.Physical {
			last.Size += e.Size
			return false
		}
	}
	x.List = append(x.List, e)
	return true
}

// endingAfter returns the extents that end after offset.
func (x *Extents) endingAfter(offset int64) []Extent {
	first := sort.Search(len(x.List), func(i int) bool { return x.List[i].end() > offset })
	return x.List[first:]
}

// Fill fills p with the content's bytes at offset.
func (x *Extents) Fill(p []byte, offset int64) error {
	done := offset // p is filled up to this offset of the content.
	end := offset + int64(len(p))
	for _, e := range x.endingAfter(offset) {
		if e.Logical >= end {
			break
		}
		start, stop := max(e.Logical, offset), min(e.end(), end)
		clear(p[done-offset : start-offset])
		if err := x.File.Fill(p[start-offset:stop-offset], e.Physical+start-e.Logical); err != nil {
			return err
		}
		done = stop
	}
	clear(p[done-offset:])
	return nil
}

// ReadAt implements [tree.Handle].
func (x *Extents) ReadAt(p []byte, offset int64) (int, error) {
	if err := x.Fill(p, offset); err != nil {
		return 0, x.File.WrapError(err)
	}
	return len(p), nil
}

// IsHole implements [tree.Handle].
func (x *Extents) IsHole(offset int64, size int) bool {
	rest := x.endingAfter(offset)
	return len(rest) == 0 || rest[0].Logical >= offset+int64(size)
}

// Close implements [tree.Handle].
func (*Extents) Close() error { return nil }
