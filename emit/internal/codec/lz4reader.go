package codec

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"

	"github.com/pierrec/lz4/v4"
)

func openLZ4(r *bufio.Reader) (io.ReadCloser, error) {
	frames := &lz4Frames{r: r}
	return io.NopCloser(lz4.NewReader(&frameReader{r: r, measure: frames.measure})), nil
}

// The bits of the FLG byte of an LZ4 frame.
const (
	lz4DictionaryID    = 0x01
	lz4ContentChecksum = 0x04
	lz4ContentSize     = 0x08
	lz4BlockChecksum   = 0x10
)

// lz4Frames follows the structure of a series of frames (lz4_Frame_format.md).
type lz4Frames struct {
	r       *bufio.Reader
	inFrame bool
	flags   byte
}

// optional returns size if the frame has the flag, and else 0.
func (l *lz4Frames) optional(flag byte, size int) int {
	if l.flags&flag == 0 {
		return 0
	}
	return size
}

func (l *lz4Frames) measure() (int, error) {
	if !l.inFrame {
		return l.measureHeader()
	}
	word, _ := l.r.Peek(4)
	if len(word) < 4 {
		return 0, errCutShort
	}
	const uncompressed = 1 << 31
	size := binary.LittleEndian.Uint32(word)
	if size == 0 {
		l.inFrame = false
		return 4 + l.optional(lz4ContentChecksum, 4), nil
	}
	return 4 + int(size&^uncompressed) + l.optional(lz4BlockChecksum, 4), nil
}

func (l *lz4Frames) measureHeader() (int, error) {
	head, _ := l.r.Peek(8)
	switch {
	case !isSkippableFrame(head) && !bytes.HasPrefix(head, []byte(lz4FrameMagic)):
		return 0, io.EOF
	case len(head) < 8:
		return 0, errCutShort
	case isSkippableFrame(head):
		return 8 + int(binary.LittleEndian.Uint32(head[4:])), nil
	}
	const leastSize = 7 // The magic is followed by FLG, BD and a checksum.
	l.inFrame, l.flags = true, head[4]
	return leastSize + l.optional(lz4ContentSize, 8) + l.optional(lz4DictionaryID, 4), nil
}

// endsLegacyLZ4 reports whether the next bytes of r start another stream, although
// they could be the size of a block. The magics of gzip and lzma are such sizes.
func endsLegacyLZ4(r *bufio.Reader, size int) bool {
	next, _ := r.Peek(min(4+size, r.Size()))
	return IsCompressed(bytes.TrimLeft(next, "\x00")) && !startsLZ4Block(next[4:])
}

// startsLZ4Block reports whether every match in data refers to bytes that come before
// it (lz4_Block_format.md). Data of any other kind fails that within a few sequences.
func startsLZ4Block(data []byte) bool {
	const extended, leastMatch = 15, 4
	length := func(nibble byte) int {
		total := int(nibble)
		for more := nibble == extended; more && len(data) > 0; data = data[1:] {
			total += int(data[0])
			more = data[0] == 255
		}
		return total
	}
	for produced := 0; len(data) > 0; {
		token := data[0]
		data = data[1:]
		literals := length(token >> 4)
		if literals+2 > len(data) {
			break
		}
		produced += literals
		offset := int(binary.LittleEndian.Uint16(data[literals:]))
		if offset == 0 || offset > produced {
			return false
		}
		data = data[literals+2:]
		produced += leastMatch + length(token&extended)
	}
	return true
}
