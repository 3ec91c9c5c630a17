package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"mogrify/transform/tree"
)

// An Index gives the contents of a tar's files. They are read from the tar
// itself if it holds them as they are, and otherwise from a spool: a temporary
// file without a name, filled in the one pass that makes the index.
type Index struct {
	file     *os.File
	spool    *os.File
	spooled  int64
	buf      []byte
	contents map[string][]*tree.Content // by name, in the order of the tar
}

// Open reads through the tar at path.
func Open(ctx context.Context, path string) (*Index, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	x := &Index{file: f, contents: map[string][]*tree.Content{}}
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
	return x, nil
}

func (x *Index) add(ctx context.Context, m *Member) (err error) {
	content := tree.SectionContent(x.file, m.offset, m.Size)
	if m.offset < 0 {
		if content, err = x.keep(ctx, m); err != nil {
			return err
		}
	}
	name := Clean(m.Name)
	x.contents[name] = append(x.contents[name], content)
	return nil
}

// keep copies a member to the spool, where runs of zeros become holes.
func (x *Index) keep(ctx context.Context, m *Member) (_ *tree.Content, err error) {
	if x.spool == nil {
		if x.spool, err = Spool(); err != nil {
			return nil, err
		}
		x.buf = make([]byte, 256<<10)
	}
	start := x.spooled
	for end := start + m.Size; x.spooled < end && err == nil; err = errors.Join(err, context.Cause(ctx)) {
		piece := x.buf[:min(int64(len(x.buf)), end-x.spooled)]
		if _, err = io.ReadFull(m, piece); err == nil && (!tree.IsZero(piece) || x.spooled+int64(len(piece)) == end) {
			if _, err = x.spool.WriteAt(piece, x.spooled); err != nil {
				err = fmt.Errorf("cannot unpack it into TMPDIR: %w", err)
			}
		}
		x.spooled += int64(len(piece))
	}
	return tree.SectionContent(x.spool, start, m.Size), err
}

// Spool returns a temporary file that has no name, and so is never left behind.
func Spool() (*os.File, error) {
	f, err := os.CreateTemp("", "mogrify-*.tmp")
	if err != nil {
		return nil, err
	}
	return f, os.Remove(f.Name())
}

// Content returns the content of the file of that name. Version counts from 1
// among files that share the name, and 0 is the last.
func (x *Index) Content(name string, version int) (*tree.Content, error) {
	versions := x.contents[Clean(name)]
	if version == 0 {
		version = len(versions)
	}
	if version < 1 || version > len(versions) {
		return nil, fmt.Errorf("%s has no file %q", x.file.Name(), name)
	}
	return versions[version-1], nil
}

// Close ends the life of the contents.
func (x *Index) Close() {
	_ = x.file.Close()
	if x.spool != nil {
		_ = x.spool.Close()
	}
}
