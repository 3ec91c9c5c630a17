package zipfile

import (
	"archive/zip"
	"bytes"
	"io"
	"math"

	"mogrify/emit/internal/input"
)

// Is reports whether a file that starts with head is a zip, which may be empty.
func Is(head []byte) bool {
	return bytes.HasPrefix(head, []byte(localSignature)) || bytes.HasPrefix(head, []byte(endSignature))
}

// IsAtEnd reports whether a file ends with a zip, as a self-extracting one does.
func IsAtEnd(r io.ReaderAt, size int64) bool {
	_, found := findBounds(r, size)
	return found
}

// The bounds of a zip say where the zip lies in a file that may have other data around it.
type bounds struct {
	// base is the offset in the file that the offsets in a zip64 archive count from. It is 0
	// for any other archive, because package zip then finds the base by itself. It is negative if
	// the offsets also count bytes that were cut off the file, such as a program.
	base    int64
	end64At int64 // where the zip64 end record starts, if there is one
	end     int64 // just after the archive's comment
}

// A correctedLocator reads a zip64 archive as if its locator held the true offset of the zip64 end record.
// That is the only offset that package zip does not correct by itself.
type correctedLocator struct {
	file    io.ReaderAt
	end64At int64
}

func (c correctedLocator) ReadAt(p []byte, offset int64) (int, error) {
	n, err := c.file.ReadAt(p, offset)
	var field [8]byte
	le.PutUint64(field[:], uint64(c.end64At))
	fieldAt := c.end64At + end64Size + locator64OffsetAt - offset // The field's offset counts from the start of p.
	if fieldAt < int64(n) && fieldAt > -int64(len(field)) {
		copy(p[max(fieldAt, 0):n], field[max(-fieldAt, 0):])
	}
	return n, err
}

// findBounds looks for the last end record in the file. Only a comment of less than 64 KiB can
// follow that record. The signature could occur by chance, so the record counts only if the
// zip64 records or a central directory with at least one member come before it.
func findBounds(r io.ReaderAt, size int64) (_ bounds, found bool) {
	tail := make([]byte, min(size, endSize+math.MaxUint16))
	tailAt := size - int64(len(tail))
	n, _ := r.ReadAt(tail, tailAt) // After an error, only the bytes that were read are searched.
	i := bytes.LastIndex(tail[:n], []byte(endSignature))
	if i < 0 || i+endSize > n {
		return bounds{}, false
	}
	endRecord := tail[i:]
	endAt := tailAt + int64(i)
	b := bounds{end: endAt + endSize + int64(le.Uint16(endRecord[endCommentLengthAt:]))}

	locator := readRecord(r, endAt-locator64Size, locator64Size, locator64Signature)
	end64At := endAt - locator64Size - end64Size
	if locator != nil && readRecord(r, end64At, end64Size, end64Signature) != nil {
		// The base is the difference between where the record is and where the locator says it is.
		b.base = end64At - int64(le.Uint64(locator[locator64OffsetAt:]))
		b.end64At = end64At
		return b, true
	}
	directoryAt := endAt - int64(le.Uint32(endRecord[endDirectorySizeAt:]))
	return b, readRecord(r, directoryAt, len(centralSignature), centralSignature) != nil
}

// readRecord returns the size bytes at offset if they start with the signature, and else nil.
func readRecord(r io.ReaderAt, offset int64, size int, signature string) []byte {
	if offset < 0 {
		return nil
	}
	record := make([]byte, size)
	n, _ := r.ReadAt(record, offset)
	if n < size || !bytes.HasPrefix(record, []byte(signature)) {
		return nil
	}
	return record
}

// localExtra returns the extra fields of a member's local header, or nil.
//
// Package zip tells only where that header ends. So localExtra searches backwards from there
// for a signature whose header has lengths that make it end at the same place. localExtra reads
// enough for a typical header first, and enough for the largest possible header only if that fails.
func localExtra(f *input.File, m *zip.File) []byte {
	end, err := m.DataOffset()
	if err != nil {
		return nil
	}
	const typicalExtra = 128
	const largestHeader = localSize + 2*math.MaxUint16
	for _, size := range []int64{localSize + int64(len(m.Name)) + typicalExtra, largestHeader} {
		size = min(size, end)
		before, err := f.Bytes(end-size, size)
		if err != nil {
			return nil
		}
		for at := len(before) - localSize; at >= 0; at-- {
			header := before[at:]
			extraAt := localSize + int(le.Uint16(header[localNameLengthAt:]))
			headerSize := extraAt + int(le.Uint16(header[localExtraLengthAt:]))
			if bytes.HasPrefix(header, []byte(localSignature)) && headerSize == len(header) {
				return header[extraAt:]
			}
		}
	}
	return nil
}
