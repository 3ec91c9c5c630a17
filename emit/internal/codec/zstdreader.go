package codec

import (
	"bufio"
	"io"

	"github.com/klauspost/compress/zstd"
)

// isZstdFrame knows the frames to skip too, with one of which pzstd starts.
func isZstdFrame(head []byte) bool {
	return len(head) >= 4 && (string(head[:4]) == "\x28\xb5\x2f\xfd" || head[0]&0xf0 == 0x50 && string(head[1:4]) == "\x2a\x4d\x18")
}

func openZstd(r *bufio.Reader) (io.ReadCloser, error) {
	decoder, err := zstd.NewReader(&zstdLimit{r: r}, zstd.WithDecoderMaxWindow(maxWindow))
	if err != nil {
		return nil, err
	}
	return decoder.IOReadCloser(), nil
}

// A zstdLimit ends with the last frame of its input. The decoder would read on,
// and refuse the padding or the next segment of an initramfs.
type zstdLimit struct {
	r        *bufio.Reader
	left     int // of the header or the block at hand
	inFrame  bool
	checksum bool
}

func (z *zstdLimit) Read(p []byte) (int, error) {
	if z.left == 0 {
		if err := z.measure(); err != nil {
			return 0, err
		}
	}
	n, err := z.r.Read(p[:min(len(p), z.left)])
	z.left -= n
	if err == io.EOF {
		err = errCutShort
	}
	return n, err
}

// measure finds the size of the next header or block (RFC 8878).
func (z *zstdLimit) measure() error {
	head, _ := z.r.Peek(zstd.HeaderMaxSize)
	if !z.inFrame {
		if !isZstdFrame(head) {
			return io.EOF
		}
		var h zstd.Header
		if h.Decode(head) != nil {
			return errCutShort
		}
		z.left, z.inFrame, z.checksum = h.HeaderSize+int(h.SkippableSize), !h.Skippable, h.HasCheckSum
		return nil
	}
	const headerSize, checksumSize, repeated = 3, 4, 1
	if len(head) < headerSize {
		return errCutShort
	}
	word := int(head[0]) | int(head[1])<<8 | int(head[2])<<16
	z.left, z.inFrame = headerSize+word>>3, word&1 == 0
	if word>>1&3 == repeated {
		z.left = headerSize + 1
	}
	if !z.inFrame && z.checksum {
		z.left += checksumSize
	}
	return nil
}
