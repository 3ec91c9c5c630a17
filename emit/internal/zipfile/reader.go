package zipfile

import (
	"archive/zip"
	"bufio"
	"cmp"
	"context"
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

// A reader is the state of [Read].
type reader struct {
	file  *input.File
	image *input.Image
	hook  MemberHook

	// This stream saves the decompressed data of all members, so that their contents can
	// be read later. It reads from r.current, which is switched to each compressed member in turn.
	unpacked *input.Stream
	current  switchableReader

	// unclaimed is the size of the file less the compressed sizes of the members so far.
	// Members that claim more than the whole file must overlap, as in a zip bomb.
	unclaimed uint64
}

// A switchableReader lets its Reader be replaced while a stream holds a pointer to it.
type switchableReader struct{ io.Reader }

// A MemberHook may change the inode of each member. It is called before the
// owner and the xattrs in the zip are applied. It is told whether a Unix system made the
// member, and whether the zip states the member's type and mode.
type MemberHook func(in *tree.Inode, fromUnix, hasMode bool)

// Read adds the members of the zip f to an image. The hook may be nil.
func Read(ctx context.Context, f *input.File, image *input.Image, hook MemberHook) (err error) {
	f, err = locateArchive(f, image)
	if err != nil {
		return err
	}
	archive, err := zip.NewReader(f, f.Size)
	if errors.Is(err, zip.ErrFormat) && !Is(f.Head()) {
		return errors.New("it is not a zip archive")
	}
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // The image checks all names itself.
		return fmt.Errorf("%w (%w)", input.ErrCutShort, err)
	}
	for _, method := range []uint16{methodBzip2, methodZstd, methodXZ} {
		archive.RegisterDecompressor(method, decompress)
	}
	r := &reader{file: f, image: image, hook: hook, unclaimed: uint64(f.Size)}
	r.unpacked = f.Set().NewStream(ctx, io.NopCloser(&r.current))
	defer func() { err = cmp.Or(err, r.unpacked.Close()) }()
	for _, m := range archive.File {
		if err := r.addMember(m); err != nil {
			return fmt.Errorf("member %q: %w", lexer.Shorten(m.Name), err)
		}
	}
	return nil
}

// locateArchive records in the image any bytes before and after the zip in f. It returns a
// view of f in which package zip can find the archive. That view has the same bytes as f, unless the
// offsets in a zip64 archive do not count from the start of f; see [bounds].
func locateArchive(f *input.File, image *input.Image) (*input.File, error) {
	if !Is(f.Head()) {
		// A zip that does not start the file is taken to be self-extracting.
		image.Before.Note("the program before its image")
	}
	b, found := findBounds(f, f.Size)
	if !found {
		return f, nil
	}
	image.After.NoteEnd(f, b.end)
	if b.base < 0 { // The offsets also count bytes that were cut off the start of the file.
		corrected := f.Set().NewFile(correctedLocator{f, b.end64At}, f.Size)
		corrected.Name = f.Name
		return corrected, nil
	}
	return f.Section(b.base, f.Size-b.base)
}

// decompress is a [zip.Decompressor] that recognizes the compression by its magic.
func decompress(r io.Reader) io.ReadCloser {
	if data := codec.NewReader(bufio.NewReader(r)); data != nil {
		return data
	}
	return io.NopCloser(strings.NewReader("")) // Package zip will report that the size is wrong.
}

// addMember reads one member, and adds it to the image.
func (r *reader) addMember(m *zip.File) (err error) {
	name, in := r.readMetadata(m)
	if m.CompressedSize64 > r.unclaimed || m.UncompressedSize64 > math.MaxInt64 {
		return errors.New("it overlaps other members, or its size is damaged")
	}
	r.unclaimed -= m.CompressedSize64
	switch {
	case m.Flags&flagEncrypted != 0:
		err = errors.New("it is encrypted")
	case in.Kind == tree.File:
		in.Content, err = r.readContent(m)
	case in.Kind == tree.Symlink:
		in.Source, err = readLinkTarget(m)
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

// readMetadata returns the name of a member, and its inode without content or link target.
func (r *reader) readMetadata(m *zip.File) (name string, in *tree.Inode) {
	name = cmp.Or(unicodePath(m), m.Name)
	mode := m.ExternalAttrs >> 16 // Unix systems store st_mode here.
	creator := m.CreatorVersion >> 8
	fromUnix := creator == creatorUnix || creator == creatorMacOS
	if !fromUnix {
		name = strings.ReplaceAll(name, `\`, "/")
		mode = 0
	}
	in = &tree.Inode{
		Kind: cmp.Or(tree.Kind(mode>>12), tree.File), // A Kind has the value of the type bits of st_mode.
		Mode: uint16(mode & 0o7777),
		Time: m.Modified.Unix(),
	}
	if strings.HasSuffix(name, "/") || mode == 0 && m.ExternalAttrs&dosDirectory != 0 {
		in.Kind = tree.Dir
	}
	switch {
	case mode == 0 && in.Kind == tree.Dir:
		in.Mode = 0o755
	case mode == 0:
		in.Mode = 0o644
	}
	if r.hook != nil {
		r.hook(in, fromUnix, mode>>12 != 0)
	}
	if !readOwners(m.Extra, in) { // Older types of extra field hold the IDs only in the local header.
		readOwners(localExtra(r.file, m), in)
	}
	readXattrs(extraField(m.Extra, extraXattrs), in)
	return name, in
}

// readLinkTarget returns the target of a symbolic link, which is the data of its member.
func readLinkTarget(m *zip.File) (string, error) {
	const maxSize = 1 << 16
	if m.UncompressedSize64 > maxSize {
		return "", errors.New("its target is longer than 64 KiB")
	}
	data, err := m.Open()
	if err != nil {
		return "", err
	}
	defer data.Close()
	text, err := io.ReadAll(data)
	return string(text), err
}

// readContent returns the content of a regular file, and verifies its checksum. The content of a
// stored member points into the zip, and a compressed member is decompressed. If the caller
// wants only a listing, nothing is read.
func (r *reader) readContent(m *zip.File) (*tree.Content, error) {
	size := int64(m.UncompressedSize64)
	if r.file.Set().ListOnly || size == 0 {
		return tree.NewContent(r.file, 0, size), nil
	}
	data, err := m.Open()
	if err != nil {
		return nil, err
	}
	defer data.Close()
	if m.Method == zip.Store {
		offset, _ := m.DataOffset()        // Open has already succeeded in finding the offset.
		_, err = io.Copy(io.Discard, data) // Package zip verifies the checksum at the end of the data.
		return tree.NewContent(r.file, offset, size), err
	}
	r.current.Reader = data
	content, err := r.unpacked.Content(size, nil)
	if err != nil {
		return nil, err
	}
	return content, r.unpacked.Drain() // Reading to the end makes package zip verify the checksum.
}
