package input

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"

	"mogrify/emit/internal/codec"
	"mogrify/transform/tree"
)

// bufferSize is the size of a decoder's buffers, and of the chunks of an uncompressed spool.
const bufferSize = 256 << 10

// A Stream reads an archive from its start to its end. A plain stream reads a [File] directly. Any
// other stream comes from a pipe or a decompressor, and cannot seek.
type Stream struct {
	ctx context.Context
	set *Set
	buf *bufio.Reader

	// These are set for a plain stream, which seeks over contents and leaves them where they are.
	file    *File
	section *io.SectionReader

	// These are for any other stream, which copies the contents into the spool.
	closer io.Closer
	isPipe bool         // affects only how the spool is compressed; see [Spooling.chooseFormats]
	writer *spoolWriter // nil until a content needs it
}

// Stream returns a plain stream of the file's bytes.
func (f *File) Stream(ctx context.Context) *Stream {
	section := io.NewSectionReader(f, 0, f.Size)
	return &Stream{ctx: ctx, set: f.set, buf: bufio.NewReaderSize(section, 32<<10), file: f, section: section}
}

// NewStream returns a stream that reads r. Closing the stream closes r.
func (s *Set) NewStream(ctx context.Context, r io.ReadCloser) *Stream {
	return &Stream{ctx: ctx, set: s, buf: bufio.NewReaderSize(r, bufferSize), closer: r}
}

// NewPipeStream is [Set.NewStream] for an archive that comes through a pipe.
func (s *Set) NewPipeStream(ctx context.Context, r io.Reader) *Stream {
	stream := s.NewStream(ctx, io.NopCloser(r))
	stream.isPipe = true
	return stream
}

// Decompressed returns a stream that decompresses the next bytes of s, or nil if they are in no
// known compression. Once the new stream has been read to its end, s is just past the compressed
// bytes.
func (s *Stream) Decompressed() *Stream {
	if s.Plain() && codec.IsCompressed(s.Preview(HeadSize)) {
		s.growBuffer()
	}
	r := s.set.newReader(s.buf)
	if r == nil {
		return nil
	}
	inner := s.set.NewStream(s.ctx, r)
	inner.isPipe = s.isPipe
	return inner
}

// Decompressed returns a reader that decompresses the file, or nil if the file is in no known
// compression.
func (f *File) Decompressed() io.ReadCloser {
	// A buffer of MembersBuffer bytes lets the decoder inflate the members of a gzip file in parallel.
	size := int(min(f.Size, codec.MembersBuffer))
	return f.set.newReader(bufio.NewReaderSize(io.NewSectionReader(f, 0, f.Size), size))
}

// newReader is [codec.NewReader] with the codecs that the set may use.
func (s *Set) newReader(r *bufio.Reader) io.ReadCloser {
	if s.Spooling.Portable {
		return codec.NewPortableReader(r)
	}
	return codec.NewReader(r)
}

// growBuffer gives a plain stream a larger buffer. The small buffer suits seeking over contents,
// but a decoder reads every byte.
func (s *Stream) growBuffer() {
	if s.buf.Size() < bufferSize {
		// The bytes in the old buffer are read again. Seeking to a known offset cannot fail.
		_, _ = s.section.Seek(s.Offset(), io.SeekStart)
		s.buf = bufio.NewReaderSize(s.section, bufferSize)
	}
}

// Plain reports whether the stream reads a file directly.
func (s *Stream) Plain() bool { return s.file != nil }

// Offset returns the offset of the next byte of a plain stream.
func (s *Stream) Offset() int64 {
	at, _ := s.section.Seek(0, io.SeekCurrent) // Asking for the position cannot fail.
	return at - int64(s.buf.Buffered())
}

// Peek returns the next size bytes without consuming them, or fewer bytes at the end of the stream. The size
// must fit in the stream's buffer, as [HeadSize] always does.
func (s *Stream) Peek(size int) ([]byte, error) {
	p, err := s.buf.Peek(size)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return p, cmp.Or(eofToCutShort(err), s.canceled())
}

// Preview is like [Stream.Peek], for a size of up to 256 KiB. After an error it returns fewer
// bytes, and leaves the error for the next read to report.
func (s *Stream) Preview(size int) []byte {
	if !s.Plain() {
		p, _ := s.buf.Peek(size)
		return p
	}
	p := make([]byte, size)
	n, _ := s.file.ReadAt(p, s.Offset())
	return p[:n]
}

func (s *Stream) canceled() error {
	if s.ctx.Err() == nil { // Unlike Cause, Err takes no lock.
		return nil
	}
	return context.Cause(s.ctx)
}

func eofToCutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrCutShort
	}
	return err
}

// Fill reads all of p.
func (s *Stream) Fill(p []byte) error {
	_, err := io.ReadFull(s.buf, p)
	return cmp.Or(eofToCutShort(err), s.canceled())
}

// Skip passes over size bytes.
func (s *Stream) Skip(size int64) error {
	if !s.Plain() || size <= int64(s.buf.Buffered()) {
		return s.forEachPiece(size, func([]byte) error { return nil })
	}
	at := s.Offset()
	if !s.file.Holds(at, size) {
		return ErrCutShort
	}
	_, err := s.section.Seek(at+size, io.SeekStart)
	s.buf.Reset(s.section)
	return err
}

// SkipZeros passes over zeros, and reports whether anything follows them.
func (s *Stream) SkipZeros() (more bool, err error) {
	for {
		// Take all that is buffered. If nothing is, asking for one byte refills the buffer.
		p, err := s.Peek(max(s.buf.Buffered(), 1))
		if len(p) == 0 || err != nil {
			return false, err
		}
		zeros := 0
		for zeros < len(p) && p[zeros] == 0 {
			zeros++
		}
		_, _ = s.buf.Discard(zeros) // Discarding buffered bytes cannot fail.
		if zeros < len(p) {
			return true, nil
		}
	}
}

// forEachPiece consumes the next size bytes, and passes them to fn in pieces.
func (s *Stream) forEachPiece(size int64, fn func(piece []byte) error) error {
	for size > 0 {
		// Take what is buffered, up to size. If nothing is, asking for one byte refills the buffer.
		piece, err := s.Peek(int(min(size, int64(max(s.buf.Buffered(), 1)))))
		if len(piece) == 0 || err != nil {
			return cmp.Or(err, ErrCutShort)
		}
		if err := fn(piece); err != nil {
			return err
		}
		_, _ = s.buf.Discard(len(piece)) // Discarding buffered bytes cannot fail.
		size -= int64(len(piece))
	}
	return nil
}

// Content consumes the next size bytes and returns them as a content, which can be read once the
// stream is closed. If observe is not nil, it is called with the bytes, piece by piece.
func (s *Stream) Content(size int64, observe func(piece []byte)) (*tree.Content, error) {
	var content *tree.Content
	switch {
	case s.Plain():
		content = tree.NewContent(s.file, s.Offset(), size)
	case s.set.ListOnly: // The content is never read, so it gets an empty store and only its size matters.
		content = tree.NewContent(s.set.NewFile(nil, 0), 0, size)
	case size == 0:
		// Reserve one byte, so that an empty content has its own address in the spool. A writer may sort
		// files by their addresses, and a sparse file that is all holes must keep its place in that order
		// although the archive stores no bytes for it.
		store, at, err := s.set.reserve(1)
		return tree.NewContent(store, at, 0), err
	default:
		return s.unpack(size, observe)
	}
	if observe == nil {
		return content, s.Skip(size)
	}
	return content, s.forEachPiece(size, func(piece []byte) error {
		observe(piece)
		return nil
	})
}

// unpack is [Stream.Content] for bytes that go into the spool.
func (s *Stream) unpack(size int64, observe func(piece []byte)) (*tree.Content, error) {
	store, at, err := s.set.reserve(size)
	if err == nil && s.writer == nil {
		s.writer, err = s.set.newSpoolWriter(s.isPipe)
	}
	if err != nil {
		return nil, err
	}
	s.writer.address = at
	defer s.writer.endContent()
	return tree.NewContent(store, at, size), s.forEachPiece(size, func(piece []byte) error {
		if observe != nil {
			observe(piece)
		}
		_, err := s.writer.Write(piece)
		return err
	})
}

// Drain reads the rest of the stream, so that a decompressor verifies its checksum. It does nothing for
// a plain stream.
func (s *Stream) Drain() error {
	for !s.Plain() {
		p, err := s.Peek(1)
		if len(p) == 0 || err != nil {
			return err
		}
		_, _ = s.buf.Discard(s.buf.Buffered())
	}
	return nil
}

// Close closes the stream's source and waits for the spool, after which the contents can be read.
func (s *Stream) Close() error {
	if s.closer == nil {
		return nil
	}
	closer := s.closer
	s.closer = nil
	if s.writer == nil {
		return closer.Close()
	}
	return errors.Join(s.writer.close(), closer.Close())
}
