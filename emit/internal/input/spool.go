package input

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"sync"

	"mogrify/transform/tempfile"
	"mogrify/transform/tree"
)

// A spool holds what was unpacked from compressed streams. Zeros are not written.
type spool struct {
	mu   sync.Mutex
	temp *os.File
	file *File
	end  int64
}

// reserve returns the place for size more bytes.
func (s *Set) reserve(size int64) (_ *File, offset int64, err error) {
	p := &s.spool
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.temp == nil {
		if p.temp, err = tempfile.Unnamed(); err != nil {
			return nil, 0, err
		}
		p.file = s.NewFile(p, math.MaxInt64)
	}
	if size > math.MaxInt64/2-p.end {
		return nil, 0, ErrCutShort
	}
	p.end += size
	return p.file, p.end - size, nil
}

func (p *spool) writeAt(data []byte, offset int64) error {
	if tree.IsZero(data) {
		return nil
	}
	if _, err := p.temp.WriteAt(data, offset); err != nil {
		return fmt.Errorf("cannot unpack it into TMPDIR: %w", errors.Unwrap(err))
	}
	return nil
}

func (p *spool) ReadAt(data []byte, offset int64) (int, error) {
	n, err := p.temp.ReadAt(data, offset)
	if errors.Is(err, io.EOF) {
		clear(data[n:])
		return len(data), nil
	}
	return n, err
}

func (p *spool) close() {
	if p.temp != nil {
		_ = p.temp.Close()
	}
}
