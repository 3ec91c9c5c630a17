// Package archive reads tar files, plain or compressed, for scan and for the
// payloads that scan's lines point to. [Walk] lists the members, and [Open]
// makes their contents readable in any order.
package archive

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/bzip2"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

var decompressors = []struct {
	magic string
	open  func(io.Reader) (io.Reader, error)
}{
	{"\x1f\x8b", func(r io.Reader) (io.Reader, error) { return gzip.NewReader(r) }},
	{"\xfd7zXZ\x00", func(r io.Reader) (io.Reader, error) { return xz.NewReader(r) }},
	{"\x28\xb5\x2f\xfd", openZstd},
	{"\x50\x2a\x4d\x18", openZstd}, // pzstd starts with a frame to skip
	{"BZh", func(r io.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil }},
}

func openZstd(r io.Reader) (io.Reader, error) {
	d, err := zstd.NewReader(r, zstd.WithDecoderMaxWindow(1<<31))
	if err != nil {
		return nil, err
	}
	return d.IOReadCloser(), nil
}

// A Member is an entry of a tar. Reading it gives its content.
type Member struct {
	*tar.Header
	io.Reader
	offset int64 // of the content in the file, or -1 if it is not there as it is
}

// IsFile reports whether the member is a regular file with its own content.
func (m *Member) IsFile() bool {
	return m.Typeflag == tar.TypeReg || m.Typeflag == tar.TypeGNUSparse || m.Typeflag == tar.TypeCont
}

func (m *Member) isSparse() bool {
	for key := range m.PAXRecords {
		if strings.HasPrefix(key, "GNU.sparse.") {
			return true
		}
	}
	return m.Typeflag == tar.TypeGNUSparse
}

// Clean returns the name by which lines know a member: "./a//b/" is "a/b".
func Clean(name string) string { return path.Clean(strings.TrimLeft(name, "/")) }

// Walk calls visit for each member of the tar in f, which is a regular file.
func Walk(ctx context.Context, f *os.File, visit func(*Member) error) error {
	file := &window{file: f, buf: make([]byte, 0, 32<<10)}
	r, err := decompress(file)
	if err != nil {
		return err
	}
	if closer, ok := r.(io.Closer); ok {
		defer closer.Close()
	}
	plain := r == io.Reader(file)

	members, last := tar.NewReader(r), ""
	for context.Cause(ctx) == nil {
		header, err := members.Next()
		switch {
		case errors.Is(err, io.EOF) && plain:
			return nil
		case errors.Is(err, io.EOF): // the checksum is at the very end
			_, err = io.Copy(io.Discard, r)
			return err
		case err != nil && last == "":
			return fmt.Errorf("not a tar archive, plain or in gzip, zstd, xz or bzip2 (%w)", err)
		case err != nil:
			return fmt.Errorf("the archive is damaged or cut short, in or after %q (%w)", last, err)
		}
		m := &Member{Header: header, Reader: members, offset: -1}
		if last = header.Name; plain && !m.isSparse() {
			m.offset = file.offset
		}
		if err := visit(m); err != nil {
			return fmt.Errorf("member %q: %w", header.Name, err)
		}
	}
	return context.Cause(ctx)
}

// decompress returns file itself if it is a plain tar.
func decompress(file *window) (io.Reader, error) {
	head := make([]byte, 512)
	n, _ := file.file.ReadAt(head, 0)
	if n == 0 {
		return nil, errors.New("an empty file is not a tar archive")
	}
	if bytes.HasPrefix(head[257:], []byte("ustar")) { // whatever its first name starts with
		return file, nil
	}
	for _, d := range decompressors {
		if bytes.HasPrefix(head, []byte(d.magic)) {
			return d.open(bufio.NewReaderSize(file, 256<<10))
		}
	}
	return file, nil
}
