package codec

import (
	"bufio"
	"compress/bzip2"
	"errors"
	"io"
)

// isBzip2 reports whether head starts a bzip2 stream. "BZh" and a digit for the block size are followed by
// the magic of a block or, if the stream is empty, by the magic of its end.
func isBzip2(head []byte) bool {
	const block, end = "1AY&SY", "\x17\x72\x45\x38\x50\x90"
	return len(head) >= 10 && string(head[:3]) == "BZh" && (string(head[4:10]) == block || string(head[4:10]) == end)
}

// bzip2Overrun is how many bytes Go's bzip2 reads past a member, which is one of the complete
// bzip2 streams that a file may hold back to back. The package cannot stop after a member: it reads on,
// and fails unless those bytes start the next member.
const bzip2Overrun = 2

// A bzip2Reader decompresses up to the end of the last member, and leaves the bytes after that member
// unread in its input.
type bzip2Reader struct {
	io.Reader
	source *bzip2Source
}

// A bzip2Source gives the decoder its input through Peek. The bytes that the decoder read last stay
// in the buffer, so that the overrun can be read again. The source adds zeros after the end of the input,
// so that the decoder ends every complete stream with the same error, whether or not other data follows.
type bzip2Source struct {
	*bufio.Reader
	peeked []byte
	taken  int // how many of the peeked bytes the decoder has read
	added  int // how many zeros were added after the end of the input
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

// refill peeks at more input. It keeps the last [bzip2Overrun] bytes that the decoder has read.
func (s *bzip2Source) refill() (err error) {
	s.discardAllBut(min(s.taken, bzip2Overrun))
	s.peeked, err = s.Peek(max(s.Buffered(), s.taken+1))
	return err
}

// discardAllBut drops from the buffer the bytes that the decoder has read, except the last n of them.
func (s *bzip2Source) discardAllBut(n int) {
	_, _ = s.Discard(s.taken - n) // This cannot fail, since the bytes are buffered.
	s.taken = n
}

func (r bzip2Reader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	switch {
	// The last member is complete, and the decoder has found that the overrun starts no further member.
	case errors.Is(err, bzip2.StructuralError("bad magic value in continuation file")):
		r.source.discardAllBut(bzip2Overrun - r.source.added)
		return n, io.EOF
	case err == io.EOF: // The decoder took the added zeros for the end of the member.
		return n, errCutShort
	}
	return n, err
}
