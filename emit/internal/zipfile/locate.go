package zipfile

import (
	"archive/zip"
	"bytes"
	"io"
	"math"

	"mogrify/emit/internal/input"
)

// The signatures and the fixed sizes of the records of a zip (APPNOTE.TXT, 4.3).
const (
	localSignature     = "PK\x03\x04"
	centralSignature   = "PK\x01\x02"
	endSignature       = "PK\x05\x06"
	end64Signature     = "PK\x06\x06"
	locator64Signature = "PK\x06\x07"

	localSize     = 30
	endSize       = 22
	end64Size     = 56
	locator64Size = 20
)

// Is reports whether a file that starts with head is a zip, which may be empty.
func Is(head []byte) bool {
	return bytes.HasPrefix(head, []byte(localSignature)) || bytes.HasPrefix(head, []byte(endSignature))
}

// IsAtEnd reports whether a file ends with a zip, as a self-extracting one does.
func IsAtEnd(r io.ReaderAt, size int64) bool {
	_, found := findExtent(r, size)
	return found
}

// An extent is where a zip lies in its file.
type extent struct {
	// The offsets in the records of ZIP64 count from base. Package zip finds the
	// base of any other archive by itself.
	base int64
	end  int64 // of the comment
}

// findExtent looks for the last record that ends a central directory with members.
func findExtent(r io.ReaderAt, size int64) (_ extent, found bool) {
	tail := make([]byte, min(size, endSize+math.MaxUint16))
	tailAt := size - int64(len(tail))
	n, _ := r.ReadAt(tail, tailAt)
	i := bytes.LastIndex(tail[:n], []byte(endSignature))
	if i < 0 || i+endSize > n {
		return extent{}, false
	}
	record, at := tail[i:], tailAt+int64(i)
	e := extent{end: at + endSize + int64(le.Uint16(record[20:]))}

	locator := readRecord(r, at-locator64Size, locator64Size, locator64Signature)
	end64At := at - locator64Size - end64Size
	if locator != nil && readRecord(r, end64At, end64Size, end64Signature) != nil {
		e.base = max(end64At-int64(le.Uint64(locator[8:])), 0)
		return e, true
	}
	directoryAt := at - int64(le.Uint32(record[12:]))
	return e, readRecord(r, directoryAt, len(centralSignature), centralSignature) != nil
}

// readRecord returns nil unless a record with that signature is at offset.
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

// localExtra returns the extra fields of a member's local header, or nil. Package
// zip tells only where that header ends, so its start is looked for before that.
func localExtra(f *input.File, m *zip.File) []byte {
	end, err := m.DataOffset()
	if err != nil {
		return nil
	}
	const usualExtra, largestHeader = 128, localSize + 2*math.MaxUint16
	for _, size := range []int64{localSize + int64(len(m.Name)) + usualExtra, largestHeader} {
		size = min(size, end)
		before, err := f.Bytes(end-size, size)
		if err != nil {
			return nil
		}
		for at := len(before) - localSize; at >= 0; at-- {
			header := before[at:]
			extraAt := localSize + int(le.Uint16(header[26:]))
			if bytes.HasPrefix(header, []byte(localSignature)) && extraAt+int(le.Uint16(header[28:])) == len(header) {
				return header[extraAt:]
			}
		}
	}
	return nil
}
