package codec

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"runtime"
	"slices"
	"sync"
)

// The container layers that mogrify writes consist of gzip members of a few megabytes, which can be
// inflated in parallel. A member does not state its compressed size, so its end is guessed to be where
// the same header occurs again. A wrong guess does no harm, because a guess counts only if the member
// ends exactly there with the right checksum. The sequential reader, [readAhead.decompress], handles
// everything else, and reports all errors.

// MembersBuffer is the buffer size at which [NewReader] inflates gzip members in parallel. The
// members are found by peeking into the buffer, so no byte after the stream is consumed.
const MembersBuffer = 8 << 20

const (
	gzipHeaderSize  = 10
	maxGuessedSize  = 4 << 20 // the largest decompressed size of a guessed member
	maxWrongGuesses = 32      // After this many, searching for the ends of members is not worth its time.
	maxGuesses      = 4       // Inflating more members at once gains nothing, since the caller hashes on one core.
)

// guessesAtOnce returns how many members to inflate in parallel. It leaves one core to the caller.
func guessesAtOnce() int { return min(runtime.GOMAXPROCS(0)-1, maxGuesses) }

// A guessedMember is a range of the input that a goroutine tries to inflate.
type guessedMember struct {
	packed, plain []byte
	isValid       bool
	done          sync.WaitGroup
}

// A memberReader reads members for as long as their ends can be guessed.
type memberReader struct {
	r      *bufio.Reader
	open   func(*bufio.Reader) (io.ReadCloser, error)
	atOnce int // how many members to inflate in parallel

	queue   []*guessedMember
	queued  int            // how many bytes of r the queue covers
	current *guessedMember // the member being read; after it has been read to its end, a guess reuses its buffers
	unread  []byte
}

// Read returns [io.EOF] when m.r is at a member that must be read sequentially.
func (m *memberReader) Read(p []byte) (int, error) {
	for len(m.unread) == 0 {
		for found := true; found && len(m.queue) < m.atOnce; {
			found = m.guess()
		}
		if len(m.queue) == 0 {
			return 0, io.EOF
		}
		next := m.queue[0]
		next.done.Wait()
		if !next.isValid {
			return 0, io.EOF
		}
		_, _ = m.r.Discard(len(next.packed)) // This cannot fail, since the bytes are buffered.
		m.queued -= len(next.packed)
		m.queue = m.queue[1:]
		m.current = next
		m.unread = next.plain
	}
	n := copy(p, m.unread)
	m.unread = m.unread[n:]
	return n, nil
}

// guess looks for the member after those in the queue, and starts to inflate it. It reports whether
// there was such a member.
func (m *memberReader) guess() bool {
	if m.r.Buffered() < m.r.Size()/2 {
		_, _ = m.r.Peek(m.r.Size()) // The sequential reader will meet any error again.
	}
	window, _ := m.r.Peek(m.r.Buffered())
	window = window[m.queued:]
	if len(window) < gzipHeaderSize {
		return false
	}
	distance := bytes.Index(window[gzipHeaderSize:], window[:gzipHeaderSize])
	if distance < 0 {
		return false
	}
	packed := window[:gzipHeaderSize+distance]
	size := binary.LittleEndian.Uint32(packed[len(packed)-4:]) // ISIZE, the last field of the trailer
	if size > maxGuessedSize {
		return false
	}
	g := m.current
	m.current = nil
	if g == nil {
		g = new(guessedMember)
	}
	g.packed = append(g.packed[:0], packed...)
	g.plain = slices.Grow(g.plain[:0], int(size))[:size]
	g.done.Go(func() { g.isValid = m.inflate(g) })
	m.queue = append(m.queue, g)
	m.queued += len(packed)
	return true
}

// inflate reports whether g.packed is exactly one valid member.
func (m *memberReader) inflate(g *guessedMember) (isValid bool) {
	in := bufio.NewReaderSize(bytes.NewReader(g.packed), min(len(g.packed), chunkSize))
	member, err := m.open(in)
	if err != nil {
		return false
	}
	size, err := readBlock(g.plain, member)
	rest, _ := in.Peek(1)
	return err == nil && size == len(g.plain) && len(rest) == 0
}

func (m *memberReader) Close() error {
	for _, g := range m.queue {
		g.done.Wait()
	}
	return nil
}
