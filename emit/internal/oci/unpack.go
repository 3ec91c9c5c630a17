package oci

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/tarball"
	"mogrify/transform/tempfile"
	"mogrify/transform/tree"
)

// selectivePasses is how often a layer is decompressed for single files.
const selectivePasses = 4

// An unpacker copies the files of a compressed layer to a spool when they are first read.
//
// A layer can only be decompressed from its start, so a file that lies behind the last one
// takes another pass. The first passes keep only the files that are asked for. The pass
// after those keeps all that it goes through, and so no further pass is needed.
type unpacker struct {
	ctx   context.Context
	blob  *baseBlob
	spool *spool

	mu      sync.Mutex
	places  map[tarball.Gap]int64 // where the spool has each file of the selective passes
	tarAt   int64                 // where the spool has the tar of the last pass
	passes  int
	tar     io.ReadCloser // nil between passes
	offset  int64         // how far the pass has come in the tar
	buf     []byte
	failure error
}

// fill reads p from the file at g, from an offset within that file.
func (u *unpacker) fill(p []byte, g tarball.Gap, within int64) error {
	u.mu.Lock()
	var place int64
	if u.failure == nil {
		place, u.failure = u.unpack(g)
	}
	err := u.failure
	u.mu.Unlock()
	if err != nil {
		return err
	}
	return u.spool.fill(p, place+within)
}

func (u *unpacker) keepsAll() bool { return u.passes > selectivePasses }

// unpack returns where the spool has a file.
func (u *unpacker) unpack(g tarball.Gap) (place int64, err error) {
	if place, isThere := u.places[g]; isThere {
		return place, nil
	}
	if u.keepsAll() && g.Offset < u.offset {
		return u.tarAt + g.Offset, nil
	}
	if u.tar == nil || g.Offset < u.offset {
		if err := u.startPass(); err != nil {
			return 0, err
		}
	}
	if u.blob.listing.IsLast(g) {
		defer u.endPass()
	}
	if u.keepsAll() {
		return u.tarAt + g.Offset, u.advance(g.Offset+g.Size, u.spool.writerAt(u.tarAt+u.offset))
	}
	if err := u.advance(g.Offset, io.Discard); err != nil {
		return 0, err
	}
	place, err = u.spool.reserve(g.Size)
	if err != nil {
		return 0, err
	}
	u.places[g] = place
	return place, u.advance(g.Offset+g.Size, u.spool.writerAt(place))
}

func (u *unpacker) startPass() (err error) {
	u.endPass()
	if u.places == nil {
		u.places = map[tarball.Gap]int64{}
	}
	u.passes++
	u.offset, u.buf = 0, make([]byte, pieceSize)
	u.tar, err = u.blob.layer.decompress()
	if err == nil && u.keepsAll() {
		u.tarAt, err = u.spool.reserve(u.blob.listing.Size)
	}
	return err
}

func (u *unpacker) endPass() {
	if u.tar != nil {
		_ = u.tar.Close() // It has only been read.
	}
	u.tar, u.buf = nil, nil
}

// advance copies the tar to out, up to the offset end.
func (u *unpacker) advance(end int64, out io.Writer) error {
	for u.offset < end {
		if u.ctx.Err() != nil {
			return context.Cause(u.ctx)
		}
		piece := u.buf[:min(int64(len(u.buf)), end-u.offset)]
		_, err := io.ReadFull(u.tar, piece)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return input.ErrCutShort
		}
		if err == nil {
			_, err = out.Write(piece)
		}
		if err != nil {
			return err
		}
		u.offset += int64(len(piece))
	}
	return nil
}

func (u *unpacker) close() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.endPass()
	u.failure = os.ErrClosed
}

// A spool is the one file in TMPDIR for all layers of a base. It is made when it is first needed.
type spool struct {
	mu   sync.Mutex
	file *os.File
	end  int64
}

// reserve returns the place for size more bytes.
func (s *spool) reserve(size int64) (place int64, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file == nil {
		s.file, err = tempfile.Unnamed()
	}
	place = s.end
	s.end += size
	return place, err
}

func (s *spool) writerAt(place int64) io.Writer { return io.NewOffsetWriter(s, place) }

// WriteAt implements [io.WriterAt]. It leaves a hole for zeros.
func (s *spool) WriteAt(p []byte, place int64) (int, error) {
	if tree.IsZero(p) {
		return len(p), nil
	}
	n, err := s.file.WriteAt(p, place)
	if err != nil {
		return n, fmt.Errorf("cannot unpack it into TMPDIR: %w", errors.Unwrap(err))
	}
	return n, nil
}

func (s *spool) fill(p []byte, place int64) error {
	n, err := s.file.ReadAt(p, place)
	if errors.Is(err, io.EOF) { // The file does not reach to the end of a last hole.
		clear(p[n:])
		return nil
	}
	return err
}

func (s *spool) close() {
	if s.file != nil {
		_ = s.file.Close()
	}
}
