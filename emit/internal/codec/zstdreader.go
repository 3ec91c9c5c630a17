package codec

import (
	"bufio"
	"errors"
	"io"

	"github.com/klauspost/compress/zstd"
)

// isZstdFrame also accepts a skippable frame, since the output of pzstd starts with one.
func isZstdFrame(head []byte) bool {
	return len(head) >= 4 && string(head[:4]) == "\x28\xb5\x2f\xfd" || isSkippableFrame(head)
}

// isSkippableFrame reports whether head starts a skippable frame, which is the same in zstd and
// lz4.
func isSkippableFrame(head []byte) bool {
	return len(head) >= 4 && head[0]&0xf0 == 0x50 && string(head[1:4]) == "\x2a\x4d\x18"
}

func openZstd(r *bufio.Reader) (io.ReadCloser, error) {
	frames := &zstdFrames{r: r}
	decoder, err := zstd.NewReader(&frameReader{r: r, measure: frames.measure}, zstd.WithDecoderMaxWindow(maxWindow))
	if err != nil {
		return nil, err
	}
	return windowReader{decoder.IOReadCloser(), &frames.window}, nil
}

// zstdFrames follows the structure of a series of zstd frames (RFC 8878).
type zstdFrames struct {
	r             *bufio.Reader
	window        windowReservation
	largestWindow uint64 // in bytes, of all frames so far
	inFrame       bool
	hasChecksum   bool
}

// measure returns the size of the next header or block, for a [frameReader].
func (z *zstdFrames) measure() (int, error) {
	const longestHeader = 4 + 14 // The magic is followed by a Frame_Header of up to 14 bytes.
	head, _ := z.r.Peek(longestHeader)
	if !z.inFrame {
		return z.measureHeader(head)
	}
	const (
		headerSize   = 3
		checksumSize = 4
		rleBlock     = 1 // the Block_Type of a block that repeats one byte
	)
	if len(head) < headerSize {
		return 0, errCutShort
	}
	// A Block_Header has Last_Block in bit 0, Block_Type in the next two bits, and then Block_Size.
	word := int(head[0]) | int(head[1])<<8 | int(head[2])<<16
	z.inFrame = word&1 == 0
	size := headerSize + word>>3
	if word>>1&3 == rleBlock {
		size = headerSize + 1
	}
	if !z.inFrame && z.hasChecksum {
		size += checksumSize
	}
	return size, nil
}

// measureHeader returns the size of a frame's header, or of a whole skippable frame, and reserves memory for the
// frame's window. It returns [io.EOF] if head starts no frame, since the zstd stream has then ended.
func (z *zstdFrames) measureHeader(head []byte) (int, error) {
	if !isZstdFrame(head) {
		return 0, io.EOF
	}
	var h zstd.Header
	if err := h.Decode(head); errors.Is(err, io.ErrUnexpectedEOF) {
		return 0, errCutShort
	} else if err != nil {
		return 0, err
	}
	windowSize := h.WindowSize
	if h.SingleSegment { // Such a frame states no window size, and its window is its whole content.
		windowSize = h.FrameContentSize
	}
	if windowSize > z.largestWindow { // The decoder keeps its window from one frame to the next.
		if err := z.window.reserve(windowSize); err != nil {
			return 0, err
		}
		z.largestWindow = windowSize
	}
	z.inFrame, z.hasChecksum = !h.Skippable, h.HasCheckSum
	return h.HeaderSize + int(h.SkippableSize), nil
}
