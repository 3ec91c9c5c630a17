// Package sparse takes a file and gives the ranges that are not holes, as a list of [Range]. It
// also combines such lists, and copies files with their holes. A flashing tool such as bmaptool
// writes only the allocated ranges to a device, so zeros that were written must never become a hole.
// Start reading at [Allocated].
package sparse

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// Allocated returns, in order, the ranges of the first size bytes of r that are
// not holes. All other bytes are zeros. Only a file, or a section of a file, can
// have holes, and only if the host's filesystem reports them.
func Allocated(r io.ReaderAt, size int64) []Range {
	var baseOffset int64
	if section, ok := r.(*io.SectionReader); ok && size <= section.Size() {
		r, baseOffset, _ = section.Outer()
	}
	if f, ok := r.(*os.File); ok {
		if ranges, err := seekRanges(f, baseOffset, size); err == nil {
			return ranges
		}
	}
	return []Range{{0, size}}
}

// seekRanges finds the allocated ranges with SEEK_DATA and SEEK_HOLE. It looks at size bytes from
// baseOffset, and the ranges are relative to baseOffset. The file's offset is restored afterwards.
func seekRanges(f *os.File, baseOffset, size int64) (ranges []Range, _ error) {
	position, err := f.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil, err
	}
	defer f.Seek(position, io.SeekStart) //nolint:errcheck // The file was at this offset a moment ago.
	if end, err := f.Seek(0, io.SeekEnd); err != nil || end < baseOffset+size {
		return nil, io.ErrUnexpectedEOF // Missing bytes must not be mistaken for a hole.
	}
	for at := baseOffset; at < baseOffset+size; {
		start, err := f.Seek(at, seekData)
		// ENXIO means that there is no more data in the file.
		if errors.Is(err, unix.ENXIO) || err == nil && start >= baseOffset+size {
			break
		}
		if err != nil {
			return nil, err
		}
		end, err := f.Seek(start, seekHole)
		// Offsets that do not advance cannot be trusted, and could make this loop endless.
		if err != nil || start < at || end <= start {
			return nil, errors.ErrUnsupported
		}
		ranges = append(ranges, Range{start - baseOffset, min(end-baseOffset, size)})
		at = end
	}
	return ranges, nil
}
