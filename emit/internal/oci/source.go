package oci

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"mogrify/emit/internal/input"
	"mogrify/lexer"
	"mogrify/transform/hostpath"
	"mogrify/transform/tree"
)

// Limits on the JSON of an image. The total is limited too, since an index may name one manifest
// many times.
const (
	maxDocument  = 16 << 20  // the size of one document
	maxDocuments = 256 << 20 // the total for a source
	documentCost = 4 << 10   // added to the size of each document, so that tiny documents count too
)

// A Source gives access to the files of a layout or an archive, which may hold several images.
// It refuses any path or symbolic link that leads outside the layout or the archive.
type Source struct {
	Name string // for messages

	find    func(name string) (*input.File, error)
	list    func(dir string) []string // the names in a directory, of any type; none if it cannot be read
	charged int64                     // the bytes that count towards maxDocuments

	artifacts []descriptor // what the indexes list apart from images; filled by [Source.candidates]
}

var (
	errNotRegular = errors.New("it is not a regular file")
	errEscapes    = errors.New("a symbolic link escapes from the image; a copy made by cp -rL has no links")
)

// InArchive returns a source for the members of a tar.
func InArchive(name string, set *input.Set, members *tree.Node) *Source {
	find := func(name string) (*input.File, error) {
		n, err := members.Lookup(name, tree.Follow|tree.Relative)
		if err != nil {
			return nil, err
		}
		if n.Kind != tree.File {
			return nil, errNotRegular
		}
		r, err := n.Content.Open()
		return set.NewFile(r, n.Content.Size), err
	}
	list := func(dir string) (names []string) {
		n, err := members.Lookup(dir, tree.Follow|tree.Relative)
		if err != nil {
			return nil
		}
		for _, child := range n.Children() {
			names = append(names, child.Name())
		}
		return names
	}
	return &Source{Name: name, find: find, list: list}
}

// InDirectory returns a source for the files below dir. It calls onOpen with the path of each file that it opens.
func InDirectory(dir string, set *input.Set, onOpen func(path string)) *Source {
	find := func(name string) (*input.File, error) {
		info, err := statInside(dir, name)
		if err != nil {
			return nil, err
		}
		if !info.Mode().IsRegular() {
			return nil, errNotRegular
		}
		path := hostpath.Join(dir, name)
		onOpen(path)
		return set.Open(path)
	}
	list := func(name string) (names []string) {
		if info, err := statInside(dir, name); err != nil || !info.IsDir() {
			return nil
		}
		entries, _ := os.ReadDir(hostpath.Join(dir, name))
		for _, entry := range entries {
			names = append(names, entry.Name())
		}
		return names
	}
	return &Source{Name: dir, find: find, list: list}
}

// statInside is [os.Stat] for a name in dir, but follows no link out of dir.
func statInside(dir, name string) (fs.FileInfo, error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	info, err := root.Stat(name)
	if err == nil {
		return info, nil
	}
	// Package os exports no error for an escape, but every other cause is an errno.
	if !errors.As(err, new(syscall.Errno)) {
		return nil, errEscapes
	}
	return nil, errors.Unwrap(err) // The caller adds the name.
}

func (s *Source) open(name string) (*input.File, error) {
	if !filepath.IsLocal(name) {
		return nil, fmt.Errorf("the path %q leads outside the image", lexer.Shorten(name))
	}
	f, err := s.find(filepath.Clean(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, &missingError{name}
	} else if err != nil {
		return nil, fmt.Errorf("%q: %w", lexer.Shorten(name), err)
	}
	return f, nil
}

type missingError struct{ name string }

func (e *missingError) Error() string { return fmt.Sprintf("%q is missing", lexer.Shorten(e.name)) }

func isMissing(err error) bool { return errors.As(err, new(*missingError)) }

// readFile returns the content of a small file, and counts it against the limits on JSON.
func (s *Source) readFile(name string) ([]byte, error) {
	f, err := s.open(name)
	if err != nil {
		return nil, err
	}
	if f.Size > maxDocument {
		return nil, fmt.Errorf("%q is over the limit of %d MiB", lexer.Shorten(name), maxDocument>>20)
	}
	if err := s.chargeDocument(f.Size); err != nil {
		return nil, err
	}
	return f.Bytes(0, f.Size)
}

// chargeDocument counts a document of the given size against maxDocuments. Callers also count each item of an
// index, with a size of 0. Once the limit is passed, every call fails.
func (s *Source) chargeDocument(size int64) error {
	s.charged += size + documentCost
	if s.charged > maxDocuments {
		return fmt.Errorf("its indexes and manifests together are over the limit of %d MiB", maxDocuments>>20)
	}
	return nil
}

// openBlob opens a blob and checks its size. The caller must check the digest.
func (s *Source) openBlob(d *descriptor) (*input.File, error) {
	if _, err := d.Digest.newHash(); err != nil {
		return nil, err
	}
	f, err := s.open(d.Digest.path())
	if err == nil && f.Size != d.Size {
		const message = "%s: it is damaged: its size is %d, and should be %d for that digest"
		return nil, fmt.Errorf(message, d.Digest.path(), f.Size, d.Size)
	}
	return f, err
}

// load checks and decodes the blob that d points to.
func load[T document](s *Source, d *descriptor, doc *T) error {
	if _, err := s.openBlob(d); err != nil {
		return err
	}
	return loadFile(s, d.Digest.path(), d.Digest, doc)
}

// loadFile decodes a file. The file must have wantDigest, unless that is "".
func loadFile[T document](s *Source, name string, wantDigest digest, doc *T) error {
	text, err := s.readChecked(name, wantDigest)
	if err != nil {
		return err
	}
	return decode(name, text, doc)
}

// readChecked returns the content of a file. The file must have wantDigest, unless that is "".
func (s *Source) readChecked(name string, wantDigest digest) ([]byte, error) {
	text, err := s.readFile(name)
	if err != nil || wantDigest == "" {
		return text, err
	}
	h, _ := wantDigest.newHash() // The callers have checked the form of the digest.
	h.Write(text)
	if err := wantDigest.check(h); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return text, nil
}

// pieceSize is how many bytes of a blob are read at a time.
const pieceSize = 256 << 10

// copyChecked copies f, and fails at the end unless the bytes have wantDigest.
func copyChecked(ctx context.Context, out io.Writer, f *input.File, wantDigest digest) error {
	h, err := wantDigest.newHash()
	if err != nil {
		return err
	}
	if err := copyFile(ctx, io.MultiWriter(h, out), f); err != nil {
		return err
	}
	return wantDigest.check(h)
}

func copyFile(ctx context.Context, out io.Writer, f *input.File) error {
	buf := make([]byte, min(f.Size, pieceSize))
	return tree.NewContent(f, 0, f.Size).Read(ctx, buf, func(piece []byte, _ int64) error {
		_, err := out.Write(piece)
		return err
	})
}
