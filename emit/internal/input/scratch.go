package input

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"mogrify/emit/internal/sparse"
	"mogrify/transform/tempfile"
)

// A Scratch is a temporary file that has no name. It starts in TMPDIR. If that is
// missing or fills up, the file moves beside an output, which leaves TMPDIR as it was.
// It is safe for concurrent use.
type Scratch struct {
	mu       sync.RWMutex
	file     *os.File // nil until the first write
	place    string   // what messages call the directory of the file
	outputs  []string // those that the file has not been beside yet
	failures []string // one for each place that has been given up
	err      error    // is set once no place is left
}

// NewScratch returns an empty file, which the caller must close.
func (s *Set) NewScratch() *Scratch { return &Scratch{place: "TMPDIR", outputs: s.Spooling.Beside} }

// WriteAt implements [io.WriterAt].
func (s *Scratch) WriteAt(p []byte, offset int64) (int, error) {
	err := s.change(func(f *os.File) error {
		_, err := f.WriteAt(p, offset)
		return err
	})
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

// Finish sets the size and returns the file itself. Nothing may be written afterwards.
func (s *Scratch) Finish(size int64) (*os.File, error) {
	err := s.change(func(f *os.File) error { return f.Truncate(size) })
	return s.file, err
}

// change applies an operation to the file, and moves the file until that succeeds.
func (s *Scratch) change(operation func(*os.File) error) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil {
		return s.err
	}
	if s.file == nil {
		s.file, err = tempfile.Unnamed()
	}
	if err == nil {
		err = operation(s.file)
	}
	for err != nil {
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			err = pathErr.Err
		}
		s.failures = append(s.failures, fmt.Sprintf("in %s: %v", s.place, err))
		if len(s.outputs) == 0 {
			s.err = errors.New("cannot keep it " + strings.Join(s.failures, "; nor "))
			return s.err
		}
		err = s.moveOn()
		if err == nil {
			err = operation(s.file)
		}
	}
	return nil
}

// moveOn moves the file beside the next output.
func (s *Scratch) moveOn() error {
	output := s.outputs[0]
	s.outputs = s.outputs[1:]
	s.place = "the directory " + filepath.Dir(output)
	moved, err := os.OpenFile(tempfile.NameBeside(output), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	err = os.Remove(moved.Name())
	if err == nil && s.file != nil {
		err = sparse.Copy(context.Background(), moved, s.file)
	}
	if err != nil {
		_ = moved.Close()
		return err
	}
	if s.file != nil {
		_ = s.file.Close()
	}
	s.file = moved
	return nil
}

// ReadAt implements [io.ReaderAt].
func (s *Scratch) ReadAt(p []byte, offset int64) (int, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.file.ReadAt(p, offset)
}

// Close gives the room back.
func (s *Scratch) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file != nil {
		_ = s.file.Close()
	}
}
