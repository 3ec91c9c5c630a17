package infile

import (
	"bytes"
	"encoding/binary"
	"errors"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/zipfile"
)

func isELF(head []byte) bool { return len(head) >= 64 && bytes.HasPrefix(head, []byte("\x7fELF")) }

// afterELF reads an AppImage, whose filesystem starts where its program ends,
// or a self-extracting zip.
func (r *reading) afterELF(f *input.File) error {
	r.image.Before.Note("the program before its image")
	end := elfEnd(f)
	if rest, err := f.Section(end, f.Size-end); err == nil && !isELF(rest.Head()) {
		if format := findFormat(rest.Head()); format != nil {
			return r.readAs(format, rest)
		}
	}
	if zipfile.IsAtEnd(f, f.Size) {
		return r.zip(f)
	}
	return errors.New("it is a program with no image after it; scan --offset reads one that is further in")
}

// elfEnd returns the end of the table of sections, or of the last section if
// that is later.
func elfEnd(f *input.File) int64 {
	head := f.Head()
	order, width := binary.ByteOrder(binary.LittleEndian), 8
	if head[5] == 2 {
		order = binary.BigEndian
	}
	if head[4] == 1 {
		width = 4
	}
	address := func(b []byte) int64 {
		if width == 4 {
			return int64(order.Uint32(b))
		}
		return int64(order.Uint64(b))
	}
	table, sizes := address(head[24+2*width:]), head[34+3*width:]
	entrySize, count := int64(order.Uint16(sizes)), int64(order.Uint16(sizes[2:]))
	end := table + entrySize*count
	last, err := f.Bytes(end-entrySize, int64(8+4*width))
	if err != nil || count == 0 {
		return end
	}
	return max(end, address(last[8+2*width:])+address(last[8+3*width:]))
}
