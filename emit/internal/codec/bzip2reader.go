package codec

import (
	"bufio"
	"compress/bzip2"
	"errors"
	"io"
)

func isBzip2(head []byte) bool {
	const block, end = "1AY&SY", "\x17\x72\x45\x38\x50\x90"
	return len(head) >= 10 && string(head[:3]) == "BZh" && (string(head[4:10]) == block || string(head[4:10]) == end)
}

// The library has no way to stop after a member. It takes bzip2Overrun more
// bytes, and fails unless they start the next member.
const bzip2Overrun = 2

// A bzip2Reader ends after the last member, and gives back what the library took beyond it.
type bzip2Reader struct {
	io.Reader
	source *bzip2Source
}

// A bzip2Source leaves the last bytes that were read in its buffer. It has zeros
// after its end, so that every stream ends alike.
type bzip2Source struct {
	*bufio.Reader
	peeked []byte
	taken  int // of the peeked bytes
	added  int // zeros
}

func openBzip2(r *bufio.Reader) (io.ReadCloser, error) {
	source := &bzip2Source{Reader: r}
	return io.NopCloser(bzip2Reader{bzip2.NewReader(source), source}), nil
}

func (s *bzip2Source) ReadByte() (byte, error) {
	if s.taken == len(s.peeked) {
		err := s.refill()
		if errors.Is(err, io.EOF) && s.added < bzip2Overrun {
			s.added++
			return 0, nil
		}
		if err != nil {
			return 0, err
		}
	}
	s.taken++
	return s.peeked[s.taken-1], nil
}

func (s *bzip2Source) refill() (err error) {
	s.discardAllBut(min(s.taken, bzip2Overrun))
	s.peeked, err = s.Peek(max(s.Buffered(), s.taken+1))
	return err
}

// discardAllBut drops the bytes that were taken from the buffer, except the last count.
func (s *bzip2Source) discardAllBut(count int) {
	_, _ = s.Discard(s.taken - count) // They are in the buffer.
	s.taken = count
}

func (r bzip2Reader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	switch {
	case errors.Is(err, bzip2.StructuralError("bad magic value in continuation file")):
		r.source.discardAllBut(bzip2Overrun - r.source.added)
		return n, io.EOF
	case err == io.EOF: // The added zeros were taken for the end of the member.
		return n, errCutShort
	}
	return n, err
}
