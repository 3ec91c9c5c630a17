// Package deb finds the files of a Debian package. A .deb file goes in, and [Data] returns
// the section of it that is the tar of those files. As deb(5) describes, a package is an
// ar archive, and the tar is its member data.tar.
package deb

import (
	"bytes"
	"errors"
	"strconv"
	"strings"

	"mogrify/emit/internal/input"
)

// An ar archive is the magic and then its members. Each member is a text header (struct
// ar_hdr in <ar.h>), which starts with the name, and then data padded to an even size.
const (
	magic = "!<arch>\n"

	headerSize      = 60
	sizeOffset      = 48 // of ar_size, the decimal size of the data
	endMarkerOffset = 58 // of ar_fmag
	endMarker       = "`\n"
)

// Is reports whether a file that starts with head is an ar archive.
func Is(head []byte) bool { return bytes.HasPrefix(head, []byte(magic)) }

// Data returns the member data.tar, which may be compressed and then has a name such as data.tar.xz.
func Data(f *input.File) (*input.File, error) {
	for offset := int64(len(magic)); offset < f.Size; {
		header, err := f.Bytes(offset, headerSize)
		if err != nil {
			return nil, err
		}
		sizeText := strings.TrimSpace(string(header[sizeOffset:endMarkerOffset]))
		size, err := strconv.ParseUint(sizeText, 10, 63) // With 63 bits, the size fits in an int64.
		if err != nil || string(header[endMarkerOffset:]) != endMarker {
			return nil, errors.New("the header of a member is damaged")
		}
		offset += headerSize
		if bytes.HasPrefix(header, []byte("data.tar")) {
			return f.Section(offset, int64(size))
		}
		offset += int64(size + size&1)
	}
	return nil, errors.New("it is an ar archive with no data.tar, so it is not a Debian package")
}
