// Package zipfile reads zip archives, with the modes, owners and symbolic links
// that Unix tools put in them.
package zipfile

import (
	"archive/zip"
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

const (
	methodBzip2, methodZstd, methodXZ = 12, 93, 95
	creatorUnix, creatorMacOS         = 3, 19
	flagEncrypted                     = 1
	dosDirectory                      = 0x10
)

type reader struct {
	file     *input.File
	image    *input.Image
	defaults Defaults
	member   feed
	unpacked *input.Stream // all compressed members, one after the other
	left     uint64        // bytes of the file that no member has claimed
}

// A feed reads whichever member is at hand.
type feed struct{ io.Reader }

// Defaults may change a member before it gets the owner that the zip states.
type Defaults func(in *tree.Inode, fromUnix, hasMode bool)

// Read adds the members of the zip f to an image. Defaults may be nil.
func Read(ctx context.Context, f *input.File, image *input.Image, defaults Defaults) (err error) {
	f, err = trim(f, image)
	if err != nil {
		return err
	}
	archive, err := zip.NewReader(f, f.Size)
	if errors.Is(err, zip.ErrFormat) && !Is(f.Head()) {
		return errors.New("it is no zip")
	}
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // which the image sees to
		return fmt.Errorf("%w (%w)", input.ErrCutShort, err)
	}
	for _, method := range []uint16{methodBzip2, methodZstd, methodXZ} {
		archive.RegisterDecompressor(method, decompress)
	}
	r := &reader{file: f, image: image, defaults: defaults, left: uint64(f.Size)}
	r.unpacked = f.Set().NewStream(ctx, io.NopCloser(&r.member))
	defer func() { err = cmp.Or(err, r.unpacked.Close()) }()
	for _, m := range archive.File {
		if err := r.add(m); err != nil {
			return fmt.Errorf("member %q: %w", lexer.Shorten(m.Name), err)
		}
	}
	return nil
}

// trim notes the bytes before and after the zip in f. It returns the part of f
// in which package zip finds the archive.
func trim(f *input.File, image *input.Image) (*input.File, error) {
	if !Is(f.Head()) {
		image.Before.Note("the program before its image")
	}
	e, found := findExtent(f, f.Size)
	if !found {
		return f, nil
	}
	image.After.NoteEnd(f, e.end)
	return f.Section(e.base, f.Size-e.base)
}

func decompress(r io.Reader) io.ReadCloser {
	if plain := codec.NewReader(bufio.NewReader(r)); plain != nil {
		return plain
	}
	return io.NopCloser(strings.NewReader("")) // which has the wrong size
}

func (r *reader) add(m *zip.File) (err error) {
	name, in := r.describe(m)
	if m.CompressedSize64 > r.left || m.UncompressedSize64 > math.MaxInt64 {
		return errors.New("it overlaps other members, or its size is damaged")
	}
	r.left -= m.CompressedSize64
	switch {
	case m.Flags&flagEncrypted != 0:
		err = errors.New("it is encrypted")
	case in.Kind == tree.File:
		in.Content, err = r.content(m)
	case in.Kind == tree.Symlink:
		in.Source, err = target(m)
	case in.Kind.IsDevice():
		err = errors.New("it is a device, whose numbers a zip does not hold")
	}
	if errors.Is(err, zip.ErrAlgorithm) {
		return fmt.Errorf("its compression, method %d, is not known", m.Method)
	}
	if err != nil {
		return err
	}
	return r.image.Add(name, in)
}

func (r *reader) describe(m *zip.File) (name string, in *tree.Inode) {
	name, mode := cmp.Or(unicodePath(m), m.Name), m.ExternalAttrs>>16
	fromUnix := m.CreatorVersion>>8 == creatorUnix || m.CreatorVersion>>8 == creatorMacOS
	if !fromUnix {
		name, mode = strings.ReplaceAll(name, `\`, "/"), 0
	}
	in = &tree.Inode{Kind: cmp.Or(tree.Kind(mode>>12), tree.File), Mode: uint16(mode & 0o7777), Time: m.Modified.Unix()}
	if strings.HasSuffix(name, "/") || mode == 0 && m.ExternalAttrs&dosDirectory != 0 {
		in.Kind = tree.Dir
	}
	switch {
	case mode == 0 && in.Kind == tree.Dir:
		in.Mode = 0o755
	case mode == 0:
		in.Mode = 0o644
	}
	if r.defaults != nil {
		r.defaults(in, fromUnix, mode>>12 != 0)
	}
	if !readOwners(m.Extra, in) {
		readOwners(localExtra(r.file, m), in)
	}
	readXattrs(extraField(m.Extra, extraXattrs), in)
	return name, in
}

var le = binary.LittleEndian

func target(m *zip.File) (string, error) {
	const most = 1 << 16
	if m.UncompressedSize64 > most {
		return "", errors.New("its target is longer than 64 KiB")
	}
	plain, err := m.Open()
	if err != nil {
		return "", err
	}
	defer plain.Close()
	text, err := io.ReadAll(plain)
	return string(text), err
}

// content checks a member's sum, and unpacks it unless it is stored as it is.
func (r *reader) content(m *zip.File) (*tree.Content, error) {
	size := int64(m.UncompressedSize64)
	if r.file.Set().ListOnly || size == 0 {
		return tree.NewContent(r.file, 0, size), nil
	}
	plain, err := m.Open()
	if err != nil {
		return nil, err
	}
	defer plain.Close()
	if m.Method == zip.Store {
		offset, _ := m.DataOffset() // which Open has found
		_, err = io.Copy(io.Discard, plain)
		return tree.NewContent(r.file, offset, size), err
	}
	r.member.Reader = plain
	content, err := r.unpacked.Content(size, nil)
	if err != nil {
		return nil, err
	}
	return content, r.unpacked.Drain()
}
