package infile

import (
	"bytes"
	"encoding/binary"
	"errors"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/zipfile"
	"mogrify/transform/tree"
)

// isELF reports whether head starts an ELF file, and has the 64 bytes that the largest ELF header takes.
func isELF(head []byte) bool { return len(head) >= 64 && bytes.HasPrefix(head, []byte("\x7fELF")) }

// readAfterELF reads an AppImage, whose filesystem starts where its program ends, or a
// self-extracting zip.
func (r *reader) readAfterELF(f *input.File) error {
	r.image.Before.Note("the program before its image")
	head := f.Head()
	if !isELF(head) { // The header was complete when the format was detected.
		return errors.New("its ELF header can no longer be read")
	}
	end := elfEnd(f, head)
	if rest, err := f.Section(end, f.Size-end); err == nil {
		restHead := rest.Head()
		isPadding := tree.IsZero(restHead) && !r.IgnoreZeros // Zeros would pass for an empty tar.
		if format := findFormat(restHead); format != nil && !isPadding && !isELF(restHead) {
			return r.readAs(format, rest)
		}
	}
	if zipfile.IsAtEnd(f, f.Size) {
		return r.readZip(f)
	}
	return errors.New("it is a program with no image after it; scan --offset reads one that is further in")
}

// elfEnd returns the end of the section header table, or the end of the last section if that is
// later. The field names are those of elf(5). Their offsets depend on the width of an address.
func elfEnd(f *input.File, head []byte) int64 {
	var order binary.ByteOrder = binary.LittleEndian
	if head[5] == 2 { // EI_DATA is ELFDATA2MSB.
		order = binary.BigEndian
	}
	width := 8
	if head[4] == 1 { // EI_CLASS is ELFCLASS32.
		width = 4
	}
	address := func(b []byte) int64 {
		if width == 4 {
			return int64(order.Uint32(b))
		}
		return int64(order.Uint64(b))
	}
	table := address(head[24+2*width:])                 // e_shoff
	entrySize := int64(order.Uint16(head[34+3*width:])) // e_shentsize
	count := int64(order.Uint16(head[36+3*width:]))     // e_shnum
	end := table + entrySize*count
	// This is the header of the last section, up to the end of its sh_size.
	last, err := f.Bytes(end-entrySize, int64(8+4*width))
	if err != nil || count == 0 {
		return end
	}
	offset := address(last[8+2*width:]) // sh_offset
	size := address(last[8+3*width:])   // sh_size
	return max(end, offset+size)
}
