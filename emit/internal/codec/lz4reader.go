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

// These are bits of the FLG byte of an LZ4 frame.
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

// optional returns the size of an optional field, or 0 if the frame lacks the field's flag.
func (l *lz4Frames) optional(flag byte, size int) int {
	if l.flags&flag == 0 {
		return 0
	}
	return size
}

// measure returns the size of the next header or block, for a [frameReader].
func (l *lz4Frames) measure() (int, error) {
	if !l.inFrame {
		return l.measureHeader()
	}
	word, _ := l.r.Peek(4)
	if len(word) < 4 {
		return 0, errCutShort
	}
	const uncompressed = 1 << 31 // a flag in the size of a block
	size := binary.LittleEndian.Uint32(word)
	if size == 0 { // This is the end mark of the frame.
		l.inFrame = false
		return 4 + l.optional(lz4ContentChecksum, 4), nil
	}
	return 4 + int(size&^uncompressed) + l.optional(lz4BlockChecksum, 4), nil
}

func (l *lz4Frames) measureHeader() (int, error) {
	head, _ := l.r.Peek(8) // A skippable frame starts with its magic and its size, of four bytes each.
	switch {
	case !isSkippableFrame(head) && !bytes.HasPrefix(head, []byte(lz4FrameMagic)):
		return 0, io.EOF
	case len(head) < 8:
		return 0, errCutShort
	case isSkippableFrame(head):
		return 8 + int(binary.LittleEndian.Uint32(head[4:])), nil
	}
	const minHeaderSize = 7 // The magic is followed by FLG, BD and a checksum.
	l.inFrame, l.flags = true, head[4]
	return minHeaderSize + l.optional(lz4ContentSize, 8) + l.optional(lz4DictionaryID, 4), nil
}
