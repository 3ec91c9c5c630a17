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

// The layers that mogrify writes are gzip members of a few megabytes, which can be inflated
// side by side. A member does not state its compressed size, so its end is guessed: it is
// where the same header comes again. A guess counts only if the member then ends exactly
// there with the right checksum. Anything else is left to the plain path, as is every error.

// MembersBuffer is the size of buffer that lets [NewReader] inflate gzip members side by
// side. It finds them in the buffer, so it takes no byte that follows the stream.
const MembersBuffer = 8 << 20

const (
	gzipHeaderSize = 10
	maxGuessedSize = 4 << 20 // of a member's content
	maxMisses      = 32      // After so many members on the plain path, searching for ends is not worth its time.
	maxGuesses     = 4       // More would only wait for the reader, which hashes a layer on one core.
)

// guessesAtOnce leaves one core to the reader.
func guessesAtOnce() int { return min(runtime.GOMAXPROCS(0)-1, maxGuesses) }

// A guessedMember is a range of the input that a goroutine tries to inflate.
type guessedMember struct {
	packed, plain []byte
	isSound       bool
	done          sync.WaitGroup
}

// A memberReader reads members for as long as their ends can be guessed.
type memberReader struct {
	r      *bufio.Reader
	open   func(*bufio.Reader) (io.ReadCloser, error)
	atOnce int

	queue   []*guessedMember
	queued  int            // bytes of r that the queue covers
	current *guessedMember // its memory serves the next guess
	unread  []byte
}

// Read returns [io.EOF] when r is at a member that the plain path must read.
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
		if !next.isSound {
			return 0, io.EOF
		}
		_, _ = m.r.Discard(len(next.packed))
		m.queued -= len(next.packed)
		m.queue, m.current, m.unread = m.queue[1:], next, next.plain
	}
	n := copy(p, m.unread)
	m.unread = m.unread[n:]
	return n, nil
}

// guess starts on the member after those in the queue, and reports whether it has found one.
func (m *memberReader) guess() bool {
	if m.r.Buffered() < m.r.Size()/2 {
		_, _ = m.r.Peek(m.r.Size()) // The plain path meets an error again.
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
	size := binary.LittleEndian.Uint32(packed[len(packed)-4:])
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
	g.done.Go(func() { g.isSound = m.inflate(g) })
	m.queue = append(m.queue, g)
	m.queued += len(packed)
	return true
}

func (m *memberReader) inflate(g *guessedMember) (isSound bool) {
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
