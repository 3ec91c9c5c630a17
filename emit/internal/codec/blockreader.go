package codec

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/adler32"
	"hash/crc32"
	"io"
	"slices"

	"github.com/pierrec/lz4/v4"
)

// This file reads the two streams that are only a series of blocks, and that
// only an initramfs still comes in: lz4's legacy frame, and lzop.

type blockReader struct {
	r             *bufio.Reader
	next          func() error // fills plain
	packed, plain []byte
	unread        []byte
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

// take reads size bytes into packed.
func (b *blockReader) take(size int) error {
	b.packed = slices.Grow(b.packed[:0], size)[:size]
	_, err := io.ReadFull(b.r, b.packed)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCutShort
	}
	return err
}

func openLegacyLZ4(r *bufio.Reader) (io.ReadCloser, error) {
	b := &blockReader{r: r, plain: make([]byte, lz4LegacyBlock)}
	b.next = b.nextLZ4
	return io.NopCloser(b), b.take(len(lz4LegacyMagic))
}

// nextLZ4 ends, for lack of an end mark, at what cannot be the size of a block.
func (b *blockReader) nextLZ4() error {
	word, _ := b.r.Peek(4)
	if len(word) < 4 {
		return io.EOF
	}
	size := int64(binary.LittleEndian.Uint32(word))
	if size == 0 || size > int64(lz4.CompressBlockBound(lz4LegacyBlock)) || endsLegacyLZ4(b.r, int(size)) {
		return io.EOF
	}
	if err := b.take(4 + int(size)); err != nil {
		return err
	}
	n, err := lz4.UncompressBlock(b.packed[4:], b.plain[:lz4LegacyBlock])
	b.plain = b.plain[:max(n, 0)]
	return err
}

// The flags of an lzop file.
const (
	lzopAdler       = 0x001
	lzopPackedAdler = 0x002
	lzopExtra       = 0x040
	lzopCRC         = 0x100
	lzopPackedCRC   = 0x200
	lzopFilter      = 0x800
)

func openLzop(r *bufio.Reader) (io.ReadCloser, error) {
	// After the magic: three versions:16, method:8, level:8, flags:32, mode:32,
	// time:64, the size of the name:8, the name, and a checksum:32.
	const flagsAt, nameSizeAt = len(lzopMagic) + 8, len(lzopMagic) + 24
	b := &blockReader{r: r}
	if err := b.take(nameSizeAt + 1); err != nil {
		return nil, err
	}
	flags := binary.BigEndian.Uint32(b.packed[flagsAt:])
	if flags&(lzopExtra|lzopFilter) != 0 {
		return nil, errors.New("filters and extra fields are not supported")
	}
	b.next = func() error { return b.nextLzop(flags) }
	return io.NopCloser(b), b.take(int(b.packed[nameSizeAt]) + 4)
}

func (b *blockReader) nextLzop(flags uint32) (err error) {
	wordIf := func(present bool) uint32 {
		if present && err == nil {
			err = b.take(4)
			return binary.BigEndian.Uint32(b.packed)
		}
		return 0
	}
	size := wordIf(true)
	if size == 0 && err == nil {
		return io.EOF
	}
	packedSize := wordIf(true)
	adler := wordIf(flags&lzopAdler != 0)
	crc := wordIf(flags&lzopCRC != 0)
	wordIf(flags&lzopPackedAdler != 0 && packedSize < size)
	wordIf(flags&lzopPackedCRC != 0 && packedSize < size)
	if err == nil && (size > 64<<20 || packedSize > size) {
		err = errBlock
	}
	if err == nil {
		err = b.take(int(packedSize))
	}
	if err != nil {
		return err
	}
	b.plain = slices.Grow(b.plain[:0], int(size))[:size]
	n := copy(b.plain, b.packed)
	if packedSize < size {
		n, err = unlzo(b.plain, b.packed)
	}
	if err != nil || n != int(size) || flags&lzopAdler != 0 && adler32.Checksum(b.plain) != adler || flags&lzopCRC != 0 && crc32.ChecksumIEEE(b.plain) != crc {
		return errBlock
	}
	return nil
}
