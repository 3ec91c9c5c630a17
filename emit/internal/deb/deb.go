// Package deb finds the files of a Debian package, which are a tar in an ar archive.
package deb

import (
	"bytes"
	"errors"
	"strconv"
	"strings"

	"mogrify/emit/internal/input"
)

const (
	magic      = "!<arch>\n"
	headerSize = 60
)

// Is reports whether a file that starts with head is an ar archive.
func Is(head []byte) bool { return bytes.HasPrefix(head, []byte(magic)) }

// Data returns the member data.tar, which may be compressed.
func Data(f *input.File) (*input.File, error) {
	for offset := int64(len(magic)); offset < f.Size; {
		header, err := f.Bytes(offset, headerSize)
		if err != nil {
			return nil, err
		}
		size, err := strconv.ParseUint(strings.TrimSpace(string(header[48:58])), 10, 63)
		if err != nil || string(header[58:]) != "`\n" {
			return nil, errors.New("the header of a member is damaged")
		}
		offset += headerSize
		if bytes.HasPrefix(header, []byte("data.tar")) {
			return f.Section(offset, int64(size))
		}
		offset += int64(size + size&1)
	}
	return nil, errors.New("it is an ar archive with no data.tar, and so no Debian package")
}
