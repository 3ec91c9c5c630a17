package cpio

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"

	"mogrify/emit/internal/input"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

const maxText = 1 << 20 // bytes in a name or a target

// A linkKey tells the names of one inode, within one archive.
type linkKey struct{ inode, device, kind, time uint64 }

type reader struct {
	image  *input.Image
	in     *input.Stream
	offset int64 // in the archive
	links  map[linkKey]*tree.Inode
	last   string // the name of the last member

	unended []string // the last members of the archives that have no trailer

	compressed bool            // An archive so far was compressed.
	plain      []plainMember   // of the last archive, unless one was compressed
	early      map[string]bool // the names of the early members that are no directories
}

// A plainMember turns out to be early if another archive follows its own.
type plainMember struct {
	name  string
	inode *tree.Inode
}

// Read adds the members of a series of archives to an image, as the kernel
// unpacks an initramfs. Any of them may be compressed. If the first is, first
// is the stream that outer has been found to start with.
func Read(outer, first *input.Stream, image *input.Image) error {
	r := &reader{image: image, links: map[linkKey]*tree.Inode{}, early: map[string]bool{}}
	if err := r.readSeries(outer, first); err != nil {
		return err
	}
	for _, name := range r.unended {
		image.Warn(fmt.Sprintf("no trailer follows the member %q, so its archive may be cut short", lexer.Shorten(name)))
	}
	return nil
}

func (r *reader) readSeries(outer, first *input.Stream) error {
	for inner := first; ; inner = outer.Decompressed() {
		var err error
		switch {
		case inner != nil:
			err = r.readCompressed(inner)
		case !startsHeader(outer) && isBootconfig(outer):
			r.image.Warn("the bootconfig at its end is left out; bootconfig -a adds one to a new image")
			r.image.After.Note("the bootconfig after its image")
			return outer.Drain()
		default:
			err = r.readArchive(outer)
		}
		if err != nil {
			return err
		}
		if more, err := outer.SkipZeros(); !more {
			return err
		}
	}
}

func (r *reader) readCompressed(in *input.Stream) (err error) {
	defer func() { err = cmp.Or(err, in.Close()) }()
	r.compressed = true
	for {
		if more, err := in.SkipZeros(); !more {
			return err
		}
		if err := r.readArchive(in); err != nil {
			return err
		}
	}
}

// markEarly is called when an archive starts. So the plain archives at the start
// become early, but the last archive never does.
func (r *reader) markEarly() {
	for _, m := range r.plain {
		if m.name != "." {
			m.inode.SetAttr(earlyAttr, "true")
		}
		if m.inode.Kind != tree.Dir {
			r.early[m.name] = true
		}
	}
	r.plain = nil
}

// startsHeader reports whether the next bytes of in are a header, or the start of one.
func startsHeader(in *input.Stream) bool {
	start, err := in.Peek(len(newcMagic))
	if err != nil { // The reading of the header reports it.
		return true
	}
	return headerSize(start) > 0 || len(start) > 0 && strings.HasPrefix(newcMagic, string(start))
}

// readArchive reads up to a trailer. As in the kernel, an archive may also end
// after any member, and hard links then reach into the next.
func (r *reader) readArchive(in *input.Stream) error {
	r.in, r.offset = in, 0
	r.markEarly()
	for {
		m, err := r.next()
		switch {
		case err != nil && r.last == "":
			return fmt.Errorf("its first member: %w", err)
		case err != nil:
			return fmt.Errorf("after the member %q: %w", lexer.Shorten(r.last), err)
		case m.name == trailer:
			clear(r.links)
			return r.in.Skip(int64(m.size))
		}
		if err := r.add(&m); err != nil {
			return fmt.Errorf("member %q: %w", lexer.Shorten(m.name), err)
		}
		r.last = m.name
		if !startsHeader(in) {
			r.unended = append(r.unended, m.name)
			return nil
		}
	}
}

type member struct {
	header
	magic, name string
}

func (r *reader) next() (m member, err error) {
	start, err := r.in.Peek(newcSize)
	size := headerSize(start)
	switch {
	case err != nil:
		return m, err
	case len(start) < max(size, len(newcMagic)):
		return m, input.ErrCutShort
	case size == 0:
		return m, errors.New("what follows is neither a cpio nor in a known compression")
	}
	m.magic = string(start[:len(newcMagic)])
	if m.header, err = parseHeader(start[:size]); err != nil {
		return m, err
	}
	r.offset += int64(size)
	if err := r.in.Skip(int64(size)); err != nil {
		return m, err
	}
	m.name, err = r.text(m.nameSize)
	if err == nil && m.name == "" {
		err = errors.New("a member has no name")
	}
	if err == nil && m.name != trailer { // after which the padding may be missing
		err = r.pad(&m)
	}
	return m, err
}

// text reads size bytes, and returns those before the first NUL.
func (r *reader) text(size uint64) (string, error) {
	if size > maxText {
		return "", fmt.Errorf("a name or a target has %d bytes, and the limit is 1 MiB", size)
	}
	p := make([]byte, size)
	r.offset += int64(size)
	err := r.in.Fill(p)
	p, _, _ = bytes.Cut(p, []byte{0})
	return string(p), err
}

func (r *reader) pad(m *member) error {
	if m.magic == odcMagic {
		return nil
	}
	size := -r.offset & 3
	r.offset += size
	return r.in.Skip(size)
}

func (r *reader) add(m *member) (err error) {
	if max(m.uid, m.gid) > math.MaxUint32 {
		return errors.New("its owner or group is out of range")
	}
	in := &tree.Inode{Kind: tree.Kind(m.mode >> 12 & 15), Mode: uint16(m.mode & 0o7777), UID: uint32(m.uid), GID: uint32(m.gid), Time: int64(m.time)}
	switch in.Kind {
	case tree.File:
		in.Content, err = r.content(m)
	case tree.Symlink:
		in.Source, err = r.text(m.size)
	default:
		r.offset += int64(m.size)
		err = r.in.Skip(int64(m.size))
	}
	if in.Kind.IsDevice() {
		in.Major, in.Minor = uint32(m.major), uint32(m.minor)
	}
	if err = cmp.Or(err, r.pad(m)); err != nil {
		return err
	}
	if earlier := r.earlierName(m, in); earlier != nil {
		if m.size > 0 && in.Kind == tree.File {
			r.image.SetContent(earlier, input.Clean(m.name), in.Content)
		}
		r.noteEarly(m.name, earlier)
		return r.image.Alias(m.name, earlier)
	}
	r.noteEarly(m.name, in)
	return r.image.Add(m.name, in)
}

// noteEarly keeps a member for markEarly. One that replaces an early member is early at once.
func (r *reader) noteEarly(name string, in *tree.Inode) {
	if r.compressed && len(r.early) == 0 {
		return
	}
	name = input.Clean(name)
	if r.early[name] {
		in.SetAttr(earlyAttr, "true")
	}
	if !r.compressed {
		r.plain = append(r.plain, plainMember{name, in})
	}
}

// earlierName returns the inode that a member is one more name of, or nil. As in
// the kernel, that is never a symbolic link.
func (r *reader) earlierName(m *member, in *tree.Inode) *tree.Inode {
	if m.links < 2 || in.Kind == tree.Dir || in.Kind == tree.Symlink {
		return nil
	}
	key := linkKey{inode: m.inode, device: m.device, kind: uint64(in.Kind)}
	if m.magic == odcMagic { // whose numbers are cut to 18 bits, and may clash
		key.time = m.time
	}
	earlier := r.links[key]
	if earlier == nil || in.Kind == tree.File && m.size > 0 && earlier.Content.Size > 0 && earlier.Content.Size != in.Content.Size {
		r.links[key] = in
		return nil
	}
	return earlier
}

func (r *reader) content(m *member) (*tree.Content, error) {
	r.offset += int64(m.size)
	if m.magic != crcMagic || m.size == 0 {
		return r.in.Content(int64(m.size), nil)
	}
	var sum uint32
	content, err := r.in.Content(int64(m.size), func(piece []byte) {
		for _, c := range piece {
			sum += uint32(c)
		}
	})
	if err == nil && uint64(sum) != m.sum {
		err = errors.New("it is damaged: its checksum is wrong")
	}
	return content, err
}
