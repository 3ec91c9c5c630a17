package infile

import (
	"io"
	"os"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// Spooling says where and how a [Set] keeps data that it cannot read twice. The function Spooling
// of package emit returns a suitable value. The zero value keeps the data uncompressed in TMPDIR.
type Spooling = input.Spooling

// SetSpooling configures the spool. It must be called before anything is read.
func (s *Set) SetSpooling(o Spooling) { s.files.Spooling = o }

// Spool calls the function write with an [io.Writer], and returns the written bytes as a content. If the
// bytes cannot be stored, that io.Writer's Write method returns an error, and Spool fails too.
func (s *Set) Spool(write func(io.Writer)) (*tree.Content, error) { return s.files.Spool(write) }

// Copy copies the rest of r to a file that lasts as long as the set. The file has no
// name, so nothing is left of it however the process ends.
func (s *Set) Copy(r io.Reader) (*os.File, error) {
	scratch := s.newScratch()
	size, err := io.Copy(io.NewOffsetWriter(scratch, 0), r)
	if err != nil {
		return nil, err
	}
	return scratch.Finish(size)
}

// newScratch returns a temporary file that lasts until [Set.Close].
func (s *Set) newScratch() *input.Scratch {
	scratch := s.files.NewScratch()
	s.scratchFiles = append(s.scratchFiles, scratch)
	return scratch
}
