package codec

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"

	"github.com/pierrec/lz4/v4"
)

// openLegacyLZ4 skips the magic of a legacy frame, and returns a reader of the blocks that follow. Each
// block is a 32-bit size and that many compressed bytes.
func openLegacyLZ4(r *bufio.Reader) (io.ReadCloser, error) {
	b := &blockReader{r: r, plain: make([]byte, lz4LegacyBlock)}
	b.next = b.nextLZ4
	return io.NopCloser(b), b.readPacked(len(lz4LegacyMagic))
}

// nextLZ4 decompresses the next block of a legacy frame. Such a frame has no end mark, so it ends
// at the first word that cannot be the size of a block.
func (b *blockReader) nextLZ4() error {
	word, _ := b.r.Peek(4)
	if len(word) < 4 {
		return io.EOF
	}
	size := int64(binary.LittleEndian.Uint32(word))
	if size == 0 || size > int64(lz4.CompressBlockBound(lz4LegacyBlock)) || endsLegacyLZ4(b.r, int(size)) {
		return io.EOF
	}
	if err := b.readPacked(4 + int(size)); err != nil {
		return err
	}
	n, err := lz4.UncompressBlock(b.packed[4:], b.plain[:lz4LegacyBlock])
	b.plain = b.plain[:max(n, 0)]
	return err
}

// endsLegacyLZ4 reports whether the next bytes of r start another stream, perhaps after some zeros.
// The caller has interpreted the first four of these bytes as the size of a block. A valid size does not prove
// that a block follows, because the magic numbers of gzip and lzma also read as valid sizes.
func endsLegacyLZ4(r *bufio.Reader, size int) bool {
	next, _ := r.Peek(min(4+size, r.Size()))
	return IsCompressed(bytes.TrimLeft(next, "\x00")) && !startsLZ4Block(next[4:])
}

// startsLZ4Block reports whether data can be the start of an LZ4 block (lz4_Block_format.md), in
// which every match refers to bytes that come before the match. Data of any other kind fails this
// test within a few sequences.
func startsLZ4Block(data []byte) bool {
	const minMatch = 4
	for produced := 0; len(data) > 0; {
		token := data[0]
		var literals, match int
		literals, data = lz4Length(int(token>>4), data[1:])
		if literals+2 > len(data) {
			break
		}
		produced += literals
		offset := int(binary.LittleEndian.Uint16(data[literals:]))
		if offset == 0 || offset > produced {
			return false
		}
		match, data = lz4Length(int(token&15), data[literals+2:])
		produced += minMatch + match
	}
	return true
}
