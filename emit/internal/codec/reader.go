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

	longestMagic = 10 // how many bytes are needed to detect any format; bzip2 needs the most
)

var errCutShort = errors.New("it ends too early")

// A streamFormat is a compression format that [NewReader] can detect and read. A stream may consist of
// several members, each of which is a complete compressed file, as after "cat a.gz b.gz".
type streamFormat struct {
	name    string
	matches func(head []byte) bool
	open    func(*bufio.Reader) (io.ReadCloser, error) // returns a reader of one member, or of several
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
		// lzma has no magic number. Its header starts with a properties byte, usually 0x5d, and then the
		// dictionary's size, whose two low bytes are usually zero.
		{"lzma", startsWith("\x5d\x00\x00"), openLZMA},
		{"lzop", startsWith(lzopMagic), openLzop},
	}
	if i := slices.IndexFunc(all, func(f streamFormat) bool { return f.matches(head) }); i >= 0 {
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

// NewReader returns a reader that decompresses the next bytes of r, or nil if they are in no known
// compression. The reader continues through further members of the same format, and leaves r at
// whatever follows them. It decompresses ahead of its caller, in another goroutine.
func NewReader(r *bufio.Reader) io.ReadCloser { return newReader(r, false) }

// NewPortableReader is like [NewReader], but inflates gzip in Go even if the system has the C library ISA-L.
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
	a := &readAhead{
		full:  make(chan *chunk, chunkCount),
		empty: make(chan *chunk, chunkCount),
		stop:  make(chan struct{}),
	}
	for range chunkCount {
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

// explain turns a decoder's error into a message for the user, which distinguishes a lack of memory
// from damage.
func (f *streamFormat) explain(err error) error {
	if tooLarge, ok := errors.AsType[*windowError](err); ok {
		return fmt.Errorf("its %s stream %w", f.name, tooLarge)
	}
	if errors.Is(err, errNoMemory) {
		return errNoMemory
	}
	//nolint:errorlint // A wrapped EOF would look like the normal end of the stream.
	return fmt.Errorf("its %s stream is damaged or cut short (%v)", f.name, err)
}
