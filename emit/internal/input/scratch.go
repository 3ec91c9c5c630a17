package input

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"mogrify/emit/internal/sparse"
	"mogrify/transform/tempfile"
)

// A Scratch is a temporary file that has no name. It starts in TMPDIR. If TMPDIR is missing or
// fills up, the file moves to the directory of an output, which frees its space in TMPDIR. A
// Scratch is safe for concurrent use.
type Scratch struct {
	mu       sync.RWMutex
	file     *os.File // nil until the first write
	dirLabel string   // what messages call the directory of the file
	outputs  []string // the outputs whose directories have not been tried yet
	failures []string // an error message for each directory that has failed
	err      error    // nil until every directory has failed
}

// NewScratch returns an empty file, which the caller must close.
func (s *Set) NewScratch() *Scratch { return &Scratch{dirLabel: "TMPDIR", outputs: s.Spooling.Beside} }

// WriteAt implements [io.WriterAt].
func (s *Scratch) WriteAt(p []byte, offset int64) (int, error) {
	err := s.apply(func(f *os.File) error {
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
	err := s.apply(func(f *os.File) error { return f.Truncate(size) })
	return s.file, err
}

// apply runs an operation on the file. After each failure it moves the file to the directory of the next
// output and tries again.
func (s *Scratch) apply(operation func(*os.File) error) (err error) {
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
		s.failures = append(s.failures, fmt.Sprintf("in %s: %v", s.dirLabel, err))
		if len(s.outputs) == 0 {
			s.err = errors.New("cannot keep it " + strings.Join(s.failures, "; nor "))
			return s.err
		}
		err = s.moveToNextDir()
		if err == nil {
			err = operation(s.file)
		}
	}
	return nil
}

// moveToNextDir moves the file to the directory of the next output.
func (s *Scratch) moveToNextDir() error {
	output := s.outputs[0]
	s.outputs = s.outputs[1:]
	s.dirLabel = "the directory " + filepath.Dir(output)
	moved, err := os.OpenFile(tempfile.NameBeside(output), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	err = os.Remove(moved.Name()) // The open file lives on without a name.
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
	if s.file == nil {
		return 0, io.EOF
	}
	return s.file.ReadAt(p, offset)
}

// Close frees the file's space.
func (s *Scratch) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file != nil {
		_ = s.file.Close()
	}
}
