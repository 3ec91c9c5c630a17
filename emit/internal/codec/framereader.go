package codec

import (
	"bufio"
	"errors"
	"io"
)

// A frameReader passes a compressed stream on to a decoder unchanged, and reports EOF where that
// stream ends. Most decoders would read further, and then refuse the padding or the next segment of
// an initramfs. The frameReader finds the end by following the sizes in the stream's headers.
type frameReader struct {
	r *bufio.Reader
	// measure returns the size of the next header or block, or [io.EOF].
	measure func() (int, error)
	left    int // the unread bytes of the current header or block
}

func (f *frameReader) Read(p []byte) (n int, err error) {
	if f.left == 0 {
		f.left, err = f.measure()
		if err != nil {
			return 0, err
		}
	}
	n, err = f.r.Read(p[:min(len(p), f.left)])
	f.left -= n
	if errors.Is(err, io.EOF) {
		err = errCutShort
	}
	return n, err
}
