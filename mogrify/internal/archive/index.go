package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"mogrify/transform/tree"
)

// An Index gives the contents of a tar's files. They are read from the tar
// itself if it holds them as they are, and otherwise from a spool: a temporary
// file without a name, filled in the one pass that makes the index.
type Index struct {
	file    *os.File
	spool   *os.File
	spooled int64
	buf     []byte
	files   []file // by name, and then in the order of the tar
}

type file struct {
	name         string
	rank         int      // in the tar
	holder       *os.File // the tar or the spool
	offset, size int64
}

// Open reads through the tar at path.
func Open(ctx context.Context, path string) (*Index, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	x := &Index{file: f}
	err = Walk(ctx, f, func(m *Member) error {
		if !m.IsFile() {
			return nil
		}
		return x.add(ctx, m)
	})
	if err != nil {
		x.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	slices.SortFunc(x.files, func(a, b file) int { return cmp.Or(strings.Compare(a.name, b.name), a.rank-b.rank) })
	return x, nil
}

func (x *Index) add(ctx context.Context, m *Member) (err error) {
	f := file{Clean(m.Name), len(x.files), x.file, m.offset, m.Size}
	if m.offset < 0 {
		f.offset = x.spooled
		err = x.keep(ctx, m)
		f.holder = x.spool
	}
	if len(x.files) == cap(x.files) { // doubles, where append would grow by a quarter
		x.files = slices.Grow(x.files, len(x.files))
	}
	x.files = append(x.files, f)
	return err
}

// keep copies a member to the spool, where runs of zeros become holes.
func (x *Index) keep(ctx context.Context, m *Member) (err error) {
	if x.spool == nil {
		if x.spool, err = Spool(); err != nil {
			return err
		}
		x.buf = make([]byte, 256<<10)
	}
	for end := x.spooled + m.Size; x.spooled < end && err == nil; err = errors.Join(err, context.Cause(ctx)) {
		piece := x.buf[:min(int64(len(x.buf)), end-x.spooled)]
		if _, err = io.ReadFull(m, piece); err == nil && (!tree.IsZero(piece) || x.spooled+int64(len(piece)) == end) {
			if _, err = x.spool.WriteAt(piece, x.spooled); err != nil {
				err = fmt.Errorf("cannot unpack it into TMPDIR: %w", err)
			}
		}
		x.spooled += int64(len(piece))
	}
	return err
}

// Spool returns a temporary file that has no name, and so is never left behind.
func Spool() (*os.File, error) {
	f, err := os.CreateTemp("", "mogrify-*.tmp")
	if err != nil {
		return nil, fmt.Errorf("cannot make a file in TMPDIR: %w", err)
	}
	return f, os.Remove(f.Name())
}

// Content returns the content of the file of that name. Version counts from 1
// among files that share the name, and 0 is the last.
func (x *Index) Content(name string, version int) (*tree.Content, error) {
	name = Clean(name)
	first, _ := slices.BinarySearchFunc(x.files, name, func(f file, name string) int { return strings.Compare(f.name, name) })
	count := 0
	for first+count < len(x.files) && x.files[first+count].name == name && (version == 0 || count < version) {
		count++
	}
	if count == 0 || count < version {
		return nil, fmt.Errorf("%s has no file %q", x.file.Name(), name)
	}
	f := &x.files[first+count-1]
	return tree.SectionContent(f.holder, f.offset, f.size), nil
}

// Forget frees the list of files. The contents that it has given stay valid.
func (x *Index) Forget() { x.files = nil }

// Close ends the life of the contents.
func (x *Index) Close() {
	_ = x.file.Close()
	if x.spool != nil {
		_ = x.spool.Close()
	}
}
