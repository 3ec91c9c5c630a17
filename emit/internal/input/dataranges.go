package input

import (
	"io"
	"os"

	"mogrify/emit/internal/sparse"
)

// A Mapper is a reader that knows where its holes are, as the reader of a qcow2 does.
type Mapper interface {
	io.ReaderAt
	// DataRanges returns the ranges that are not holes, in order.
	DataRanges() []sparse.Range
}

// DataRanges returns, in order, the ranges of f that are not holes. It reads none of them.
func (f *File) DataRanges() []sparse.Range { return dataRanges(f.r, f.start, f.Size) }

// dataRanges returns the ranges that are not holes in the section of r that has the given start and size.
// Their offsets count from the start of that section. If r cannot tell where its holes are, the result is one
// range that covers the whole section.
func dataRanges(r io.ReaderAt, start, size int64) []sparse.Range {
	switch r := r.(type) {
	case *os.File:
		return sparse.Allocated(io.NewSectionReader(r, start, size), size)
	case *io.SectionReader:
		outer, base, _ := r.Outer()
		return dataRanges(outer, base+start, size)
	case *hostFile:
		// An error can be ignored here, since a later read meets it again.
		if file, err := r.acquire(); err == nil {
			defer r.release()
			return dataRanges(file, start, size)
		}
	case Mapper:
		var ranges []sparse.Range
		for _, data := range r.DataRanges() {
			if data.End > start && data.Start < start+size {
				ranges = append(ranges, sparse.Range{Start: max(data.Start-start, 0), End: min(data.End-start, size)})
			}
		}
		return ranges
	}
	return []sparse.Range{{End: size}}
}
