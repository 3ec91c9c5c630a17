package codec

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"slices"
)

const (
	chunkCount = 4
	chunkSize  = 256 << 10
)

// A readAhead is a reader whose bytes a goroutine decompresses in advance. A fixed number of chunks
// go round: the goroutine takes an empty chunk and fills it, and Read empties it again.
type readAhead struct {
	full, empty chan *chunk
	stop        chan struct{}
	err         error // This is set before full is closed.
	current     *chunk
}

// A chunk is a buffer of decompressed bytes. The field unread is the end of buf that Read has not returned yet.
type chunk struct{ buf, unread []byte }

// decompress decompresses all members of the stream, and returns [io.EOF] on success.
func (a *readAhead) decompress(f *streamFormat, r *bufio.Reader) error {
	for round := 1; ; round++ {
		member, err := f.open(r)
		if errors.Is(err, io.EOF) {
			return io.ErrUnexpectedEOF
		} else if err != nil {
			return err
		}
		err = a.fillChunks(member)
		_ = member.Close() // Close only frees memory. Any damage has shown up in Read.
		if !errors.Is(err, io.EOF) {
			return err
		}
		// Peek reports an error only once, so an error that is dropped here would look like the end of the stream.
		if head, err := r.Peek(longestMagic); !f.matches(head) {
			return cmp.Or(err, io.EOF)
		}
		// Another member follows, so try to inflate members in parallel; see gzipmembers.go. That needs
		// a guess at where each member ends. Each wrong guess starts another round of the loop, so a limit
		// on the rounds is a limit on the wrong guesses.
		if f.name == "gzip" && round <= maxWrongGuesses && r.Size() >= MembersBuffer && guessesAtOnce() > 1 {
			members := &memberReader{r: r, open: f.open, atOnce: guessesAtOnce()}
			err = a.fillChunks(members)
			_ = members.Close()
			if !errors.Is(err, io.EOF) {
				return err
			}
		}
	}
}

// fillChunks copies member into chunks, and returns the error that ends it, which may be [io.EOF].
func (a *readAhead) fillChunks(member io.Reader) (err error) {
	for err == nil {
		var c *chunk
		select {
		case c = <-a.empty:
		case <-a.stop:
			return io.ErrClosedPipe
		}
		c.buf = slices.Grow(c.buf[:0], chunkSize)
		for len(c.buf) < cap(c.buf) && err == nil {
			var n int
			n, err = member.Read(c.buf[len(c.buf):cap(c.buf)])
			c.buf = c.buf[:len(c.buf)+n]
		}
		c.unread = c.buf
		a.full <- c
	}
	return err
}

func (a *readAhead) Read(p []byte) (int, error) {
	for a.current == nil || len(a.current.unread) == 0 {
		if a.current != nil {
			a.empty <- a.current
		}
		a.current = <-a.full
		if a.current == nil && a.err == nil {
			return 0, io.EOF
		} else if a.current == nil {
			return 0, a.err
		}
	}
	n := copy(p, a.current.unread)
	a.current.unread = a.current.unread[n:]
	return n, nil
}

func (a *readAhead) Close() error {
	close(a.stop)
	for range a.full { // Wait for the goroutine to end.
	}
	return nil
}
