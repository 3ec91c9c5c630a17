package oci

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/tarball"
	"mogrify/transform/tree"
)

// selectivePasses is how many times a layer is decompressed to keep only the files that are asked for.
// If another pass is needed, that pass keeps everything that it decompresses.
const selectivePasses = 4

// An unpacker copies the files of a compressed layer to a spool when they are first read.
//
// A layer can only be decompressed from its start, so a file that comes before the current
// position takes another pass. The first passes keep only the files that are asked for. The next
// pass keeps everything that it decompresses, and so no further pass is needed.
type unpacker struct {
	ctx   context.Context
	blob  *baseBlob
	spool *spool

	mu           sync.Mutex
	spoolOffsets map[tarball.Gap]int64 // where the spool has each file of the selective passes
	tarAt        int64                 // where the spool has the tar of the last pass
	passes       int
	tar          io.ReadCloser // nil between passes
	offset       int64         // how far the pass has come in the tar
	buf          []byte
	failure      error // the first error, which all later reads return
}

// fill reads into p from the file whose content is the range g of the tar, starting at fileOffset in that file.
func (u *unpacker) fill(p []byte, g tarball.Gap, fileOffset int64) error {
	u.mu.Lock()
	var spoolOffset int64
	if u.failure == nil {
		spoolOffset, u.failure = u.unpack(g)
	}
	err := u.failure
	u.mu.Unlock()
	if err != nil {
		return err
	}
	return u.spool.fill(p, spoolOffset+fileOffset)
}

func (u *unpacker) keepsAll() bool { return u.passes > selectivePasses }

// unpack makes sure that the spool has a file, and returns the file's offset in the spool.
func (u *unpacker) unpack(g tarball.Gap) (spoolOffset int64, err error) {
	if spoolOffset, isThere := u.spoolOffsets[g]; isThere {
		return spoolOffset, nil
	}
	if u.keepsAll() && g.Offset < u.offset {
		return u.tarAt + g.Offset, nil
	}
	if u.tar == nil || g.Offset < u.offset {
		if err := u.startPass(); err != nil {
			return 0, err
		}
	}
	if u.blob.listing.IsLast(g) { // No file follows, so the decompressor can be freed.
		defer u.endPass()
	}
	if u.keepsAll() {
		return u.tarAt + g.Offset, u.advance(g.Offset+g.Size, u.spool.writerAt(u.tarAt+u.offset))
	}
	if err := u.advance(g.Offset, io.Discard); err != nil {
		return 0, err
	}
	spoolOffset = u.spool.reserve(g.Size)
	u.spoolOffsets[g] = spoolOffset
	return spoolOffset, u.advance(g.Offset+g.Size, u.spool.writerAt(spoolOffset))
}

func (u *unpacker) startPass() (err error) {
	u.endPass()
	if u.spoolOffsets == nil {
		u.spoolOffsets = map[tarball.Gap]int64{}
	}
	u.passes++
	u.offset = 0
	u.buf = make([]byte, pieceSize)
	u.tar, err = u.blob.layer.decompress()
	if err == nil && u.keepsAll() {
		u.tarAt = u.spool.reserve(u.blob.listing.Size)
	}
	return err
}

func (u *unpacker) endPass() {
	if u.tar != nil {
		_ = u.tar.Close() // The tar was only read, so no data can be lost.
	}
	u.tar, u.buf = nil, nil
}

// advance copies the tar to out, from u.offset up to endOffset.
func (u *unpacker) advance(endOffset int64, out io.Writer) error {
	for u.offset < endOffset {
		if u.ctx.Err() != nil {
			return context.Cause(u.ctx)
		}
		piece := u.buf[:min(int64(len(u.buf)), endOffset-u.offset)]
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

// A spool is the one scratch file for all layers of a base.
type spool struct {
	file *input.Scratch
	end  atomic.Int64
}

// reserve allocates size bytes, and returns their offset.
func (s *spool) reserve(size int64) (spoolOffset int64) { return s.end.Add(size) - size }

func (s *spool) writerAt(spoolOffset int64) io.Writer { return io.NewOffsetWriter(s, spoolOffset) }

// WriteAt implements [io.WriterAt]. It leaves a hole for zeros.
func (s *spool) WriteAt(p []byte, spoolOffset int64) (int, error) {
	if tree.IsZero(p) {
		return len(p), nil
	}
	return s.file.WriteAt(p, spoolOffset)
}

func (s *spool) fill(p []byte, spoolOffset int64) error {
	n, err := s.file.ReadAt(p, spoolOffset)
	if errors.Is(err, io.EOF) { // The file ends early if its last bytes are a hole.
		clear(p[n:])
		return nil
	}
	return err
}
