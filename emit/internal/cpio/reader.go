package cpio

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"

	"mogrify/emit/internal/input"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// maxStringSize limits the bytes in a member's name and in a symbolic link's target.
const maxStringSize = 1 << 20

// A reader is the state of [Read].
type reader struct {
	image    *input.Image
	stream   *input.Stream           // holds the current archive
	offset   int64                   // from the start of the current archive, for padding
	links    map[linkKey]*tree.Inode // the inodes with several links since the last trailer
	lastName string                  // of the latest member, for messages

	missingTrailers []string // the last member of each archive that has no trailer

	// These fields track the early members, which are those of the uncompressed archives at the start of an
	// initramfs. See early.go.
	sawCompressed bool            // The current archive or an earlier archive is compressed.
	maybeEarly    []namedInode    // the members of the current archive, unless sawCompressed is set
	earlyNames    map[string]bool // the early members that are not directories
}

// A linkKey is the same for all members that are hard links to one inode.
type linkKey struct{ ino, dev, kind, mtime uint64 }

// Read adds the members of a series of archives to an image, as the kernel unpacks an
// initramfs. outerStream is the file itself, in which any archive may be compressed. If the caller has
// found that the first archive is compressed, it passes the decompressed stream as firstInner. Otherwise
// firstInner is nil.
func Read(outerStream, firstInner *input.Stream, image *input.Image) error {
	r := &reader{image: image, links: map[linkKey]*tree.Inode{}, earlyNames: map[string]bool{}}
	if err := r.readSeries(outerStream, firstInner); err != nil {
		return err
	}
	for _, name := range r.missingTrailers {
		image.Warn(fmt.Sprintf("no trailer follows the member %q, so its archive may be cut short",
			lexer.Shorten(name)))
	}
	return nil
}

// readSeries reads archives to the end of outerStream. Zeros may follow each archive.
func (r *reader) readSeries(outerStream, firstInner *input.Stream) error {
	for inner := firstInner; ; inner = outerStream.Decompressed() {
		var err error
		switch {
		case inner != nil:
			err = r.readCompressed(inner)
		case !atHeader(outerStream) && isBootconfig(outerStream):
			r.image.Warn("the bootconfig at its end is left out; bootconfig -a adds one to a new image")
			// This records that the file has bytes which are not part of the image.
			r.image.After.Note("the bootconfig after its image")
			return outerStream.Drain()
		default:
			err = r.readArchive(outerStream)
		}
		if err != nil {
			return err
		}
		if more, err := outerStream.SkipZeros(); !more {
			return err
		}
	}
}

// readCompressed reads all archives in one decompressed stream, and closes the stream.
func (r *reader) readCompressed(stream *input.Stream) (err error) {
	defer func() { err = cmp.Or(err, stream.Close()) }()
	r.sawCompressed = true
	for {
		if more, err := stream.SkipZeros(); !more {
			return err
		}
		if err := r.readArchive(stream); err != nil {
			return err
		}
	}
}

// atHeader reports whether the next bytes are the magic number of a cpio header. A magic number that is
// cut off by the end of the stream counts too, so that readHeader reports the truncation.
func atHeader(stream *input.Stream) bool {
	start, err := stream.Peek(len(newcMagic))
	if err != nil { // readHeader will meet this error again, and report it.
		return true
	}
	return headerSize(start) > 0 || len(start) > 0 && strings.HasPrefix(newcMagic, string(start))
}

// readArchive reads one archive, up to its trailer. As in the kernel, an archive may also end
// without a trailer after any member. Its hard links can then continue in the next archive.
func (r *reader) readArchive(stream *input.Stream) error {
	r.stream = stream
	r.offset = 0
	r.markEarly()
	for {
		m, err := r.readHeader()
		switch {
		case err != nil && r.lastName == "":
			return fmt.Errorf("its first member: %w", err)
		case err != nil:
			return fmt.Errorf("after the member %q: %w", lexer.Shorten(r.lastName), err)
		case m.name == trailerName:
			clear(r.links)
			return r.stream.Skip(int64(m.fileSize))
		}
		if err := r.addMember(&m); err != nil {
			return fmt.Errorf("member %q: %w", lexer.Shorten(m.name), err)
		}
		r.lastName = m.name
		if !atHeader(stream) {
			r.missingTrailers = append(r.missingTrailers, m.name)
			return nil
		}
	}
}

// A member is a header together with its magic and the name that follows it.
type member struct {
	header
	magic, name string
}

// readHeader reads the header and the name of the next member, and stops before its data.
func (r *reader) readHeader() (m member, err error) {
	start, err := r.stream.Peek(newcHeaderSize)
	size := headerSize(start) // The size is 0 if start has no known magic number.
	switch {
	case err != nil:
		return m, err
	case len(start) < max(size, len(newcMagic)):
		return m, input.ErrCutShort
	case size == 0:
		return m, errors.New("the next bytes are neither a cpio nor a known compressed format")
	}
	m.magic = string(start[:len(newcMagic)])
	if m.header, err = parseHeader(start[:size]); err != nil {
		return m, err
	}
	r.offset += int64(size)
	if err := r.stream.Skip(int64(size)); err != nil {
		return m, err
	}
	m.name, err = r.readString(m.nameSize)
	if err == nil && m.name == "" {
		err = errors.New("a member has no name")
	}
	if err == nil && m.name != trailerName { // The padding after a trailer may be missing.
		err = r.skipPadding(&m)
	}
	return m, err
}

// readString reads size bytes, and returns the bytes before the first NUL.
func (r *reader) readString(size uint64) (string, error) {
	if size > maxStringSize {
		return "", fmt.Errorf("a name or a target has %d bytes, and the limit is 1 MiB", size)
	}
	p := make([]byte, size)
	r.offset += int64(size)
	err := r.stream.Fill(p)
	p, _, _ = bytes.Cut(p, []byte{0})
	return string(p), err
}

// skipPadding skips to the next multiple of 4 bytes, if the format of m has padding.
func (r *reader) skipPadding(m *member) error {
	if m.magic == odcMagic {
		return nil
	}
	size := -r.offset & 3
	r.offset += size
	return r.stream.Skip(size)
}

// addMember reads the data of a member, and adds the member to the image.
func (r *reader) addMember(m *member) (err error) {
	in := &tree.Inode{
		Kind: tree.Kind(m.mode >> 12 & 15), // the bits of S_IFMT
		Mode: uint16(m.mode & 0o7777),
		UID:  uint32(m.uid),
		GID:  uint32(m.gid),
		Time: int64(m.mtime),
	}
	switch in.Kind {
	case tree.File:
		in.Content, err = r.readContent(m)
	case tree.Symlink:
		in.Source, err = r.readString(m.fileSize)
	default:
		r.offset += int64(m.fileSize)
		err = r.stream.Skip(int64(m.fileSize))
	}
	if in.Kind.IsDevice() {
		in.Major, in.Minor = uint32(m.rdevMajor), uint32(m.rdevMinor)
	}
	if err = cmp.Or(err, r.skipPadding(m)); err != nil {
		return err
	}
	if earlier := r.findHardlink(m, in); earlier != nil {
		// Any of the links may carry the content. In newc, the last link usually does.
		if m.fileSize > 0 && in.Kind == tree.File {
			r.image.SetContent(earlier, input.Clean(m.name), in.Content)
		}
		r.trackEarly(m.name, earlier)
		return r.image.Alias(m.name, earlier)
	}
	r.trackEarly(m.name, in)
	return r.image.Add(m.name, in)
}

// findHardlink returns the inode of an earlier member that m is a hard link to. If there is no
// such member, it returns nil, and remembers the inode of m for later members. As in the kernel,
// a symbolic link is never a hard link.
func (r *reader) findHardlink(m *member, in *tree.Inode) *tree.Inode {
	if m.nlink < 2 || in.Kind == tree.Dir || in.Kind == tree.Symlink {
		return nil
	}
	key := linkKey{ino: m.ino, dev: m.dev, kind: uint64(in.Kind)}
	if m.magic == odcMagic { // odc cuts inode numbers to 18 bits, so different files may share a number.
		key.mtime = m.mtime // The time helps to tell those files apart.
	}
	earlier := r.links[key]
	// Two files with data of different sizes cannot be the same file, whatever their inode numbers say.
	bothHaveData := earlier != nil && in.Kind == tree.File && m.fileSize > 0 && earlier.Content.Size > 0
	if earlier == nil || bothHaveData && earlier.Content.Size != in.Content.Size {
		r.links[key] = in
		return nil
	}
	return earlier
}

// readContent reads the data of a regular file. In the format crc, it verifies the checksum.
func (r *reader) readContent(m *member) (*tree.Content, error) {
	r.offset += int64(m.fileSize)
	if m.magic != crcMagic || m.fileSize == 0 {
		return r.stream.Content(int64(m.fileSize), nil)
	}
	var sum uint32
	content, err := r.stream.Content(int64(m.fileSize), func(piece []byte) {
		for _, c := range piece {
			sum += uint32(c)
		}
	})
	if err == nil && uint64(sum) != m.checksum {
		err = errors.New("it is damaged: its checksum is wrong")
	}
	return content, err
}
