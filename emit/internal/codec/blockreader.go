package codec

import (
	"bufio"
	"errors"
	"io"
	"slices"
)

// A blockReader reads a stream that is only a series of compressed blocks. There are two such
// formats, lz4's legacy frame and lzop, and only an initramfs still uses them.
type blockReader struct {
	r             *bufio.Reader
	next          func() error // decompresses the next block into plain, or returns [io.EOF] after the last block
	packed, plain []byte       // the compressed bytes that were read last, and the decompressed block
	unread        []byte       // the rest of plain, which Read has not returned yet
}

func (b *blockReader) Read(p []byte) (int, error) {
	if len(b.unread) == 0 {
		if err := b.next(); err != nil {
			return 0, err
		}
		b.unread = b.plain
	}
	n := copy(p, b.unread)
	b.unread = b.unread[n:]
	return n, nil
}

// readPacked reads the next size bytes of the stream into b.packed.
func (b *blockReader) readPacked(size int) error {
	b.packed = slices.Grow(b.packed[:0], size)[:size]
	_, err := io.ReadFull(b.r, b.packed)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCutShort
	}
	return err
}
