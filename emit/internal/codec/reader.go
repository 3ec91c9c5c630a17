package codec

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
)

const (
	gzipMagic      = "\x1f\x8b"
	xzMagic        = "\xfd7zXZ\x00"
	lz4LegacyMagic = "\x02\x21\x4c\x18"
	lz4FrameMagic  = "\x04\x22\x4d\x18"
	lzopMagic      = "\x89LZO\x00\r\n\x1a\n"

	longestMagic = 10
)

// A streamFormat is one row of the table of compressions that are read.
type streamFormat struct {
	name string
	is   func(head []byte) bool
	open func(*bufio.Reader) (io.ReadCloser, error) // reads one member, or several
}

func startsWith(magic string) func([]byte) bool {
	return func(head []byte) bool { return bytes.HasPrefix(head, []byte(magic)) }
}

func findStreamFormat(head []byte) *streamFormat {
	all := []streamFormat{
		{"gzip", startsWith(gzipMagic), openGzip},
		{"zstd", isZstdFrame, openZstd},
		{"xz", startsWith(xzMagic), openXZ},
		{"bzip2", isBzip2, openBzip2},
		{"lz4", startsWith(lz4LegacyMagic), openLegacyLZ4},
		{"lz4", startsWith(lz4FrameMagic), openLZ4},
		{"lzma", startsWith("\x5d\x00\x00"), openLZMA},
		{"lzop", startsWith(lzopMagic), openLzop},
	}
	if i := slices.IndexFunc(all, func(f streamFormat) bool { return f.is(head) }); i >= 0 {
		return &all[i]
	}
	return nil
}

// IsCompressed reports whether [NewReader] knows a stream that starts with head.
func IsCompressed(head []byte) bool { return Detect(head) != "" }

// Detect returns the name of the compression that starts with head, or "".
func Detect(head []byte) string {
	if f := findStreamFormat(head); f != nil {
		return f.name
	}
	return ""
}

// NewReader returns what the next bytes of r decompress to, or nil if they are
// in no known compression. It reads on through members of the same kind, and
// leaves r at whatever follows them. It works ahead, on another core.
func NewReader(r *bufio.Reader) io.ReadCloser { return newReader(r, false) }

// NewPortableReader is [NewReader], but inflates gzip in Go even if the system has ISA-L.
func NewPortableReader(r *bufio.Reader) io.ReadCloser { return newReader(r, true) }

func newReader(r *bufio.Reader, portable bool) io.ReadCloser {
	head, _ := r.Peek(longestMagic)
	f := findStreamFormat(head)
	if f == nil {
		return nil
	}
	if portable && f.name == "gzip" {
		f.open = openPortableGzip
	}
	a := &ahead{full: make(chan *chunk, chunks), empty: make(chan *chunk, chunks), stop: make(chan struct{})}
	for range chunks {
		a.empty <- new(chunk)
	}
	go func() {
		defer close(a.full)
		if err := a.decompress(f, r); !errors.Is(err, io.EOF) {
			a.err = f.explain(err)
		}
	}()
	return a
}

// explain tells a lack of memory from damage.
func (f *streamFormat) explain(err error) error {
	if tooLarge, ok := errors.AsType[*windowError](err); ok {
		return fmt.Errorf("its %s stream %w", f.name, tooLarge)
	}
	if errors.Is(err, errNoMemory) {
		return errNoMemory
	}
	return fmt.Errorf("its %s stream is damaged or cut short (%v)", f.name, err) //nolint:errorlint // an EOF in it is no end
}

const chunks, chunkSize = 4, 256 << 10

// An ahead is a reader whose bytes are made by a goroutine.
type ahead struct {
	full, empty chan *chunk
	stop        chan struct{}
	err         error // is set before full is closed
	current     *chunk
}

type chunk struct{ buf, unread []byte }

// decompress returns [io.EOF] when all is well.
func (a *ahead) decompress(f *streamFormat, r *bufio.Reader) error {
	for count := 1; ; count++ {
		member, err := f.open(r)
		if errors.Is(err, io.EOF) {
			return io.ErrUnexpectedEOF
		} else if err != nil {
			return err
		}
		err = a.pump(member)
		_ = member.Close()
		if !errors.Is(err, io.EOF) {
			return err
		}
		if head, _ := r.Peek(longestMagic); !f.is(head) {
			return io.EOF
		}
		if f.name == "gzip" && count <= maxMisses && r.Size() >= MembersBuffer && guessesAtOnce() > 1 {
			members := &memberReader{r: r, open: f.open, atOnce: guessesAtOnce()}
			err = a.pump(members)
			_ = members.Close()
			if !errors.Is(err, io.EOF) {
				return err
			}
		}
	}
}

func (a *ahead) pump(member io.Reader) (err error) {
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

func (a *ahead) Read(p []byte) (int, error) {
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

func (a *ahead) Close() error {
	close(a.stop)
	for range a.full { // waits for the goroutine
	}
	return nil
}
