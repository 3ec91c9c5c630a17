package infile_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit/infile"
	"mogrify/testdata/sample"
)

// elfProgram returns a 64-bit ELF file that consists of its header and one blank section header.
func elfProgram() []byte {
	const headerSize, sectionHeaderSize = 64, 64
	program := make([]byte, headerSize+sectionHeaderSize)
	copy(program, "\x7fELF\x02\x01")
	binary.LittleEndian.PutUint64(program[40:], headerSize)        // e_shoff
	binary.LittleEndian.PutUint16(program[58:], sectionHeaderSize) // e_shentsize
	binary.LittleEndian.PutUint16(program[60:], 1)                 // e_shnum
	return program
}

// A failingDisk serves its first read, and fails every later read.
type failingDisk struct {
	io.ReaderAt
	hasFailed bool
}

func (d *failingDisk) ReadAt(p []byte, offset int64) (int, error) {
	if d.hasFailed {
		return 0, syscall.EIO
	}
	d.hasFailed = true
	return d.ReaderAt.ReadAt(p, offset)
}

// The first read detects the format, and the second read is the one that fetches the fields of the header.
func TestUnreadableELFHeader(t *testing.T) {
	var images infile.Set
	defer images.Close()
	program := elfProgram()
	_, err := images.ReadReaderAt(t.Context(), &failingDisk{ReaderAt: bytes.NewReader(program)}, int64(len(program)))
	if d := cmp.Diff("image: its ELF header can no longer be read", fmt.Sprint(err)); d != "" {
		t.Errorf("(-want +got):\n%s", d)
	}
}

func TestZerosAfterProgramAreNoTar(t *testing.T) {
	var images infile.Set
	defer images.Close()
	padded := slices.Concat(elfProgram(), make([]byte, 4096))
	_, err := images.ReadBytes(t.Context(), padded)
	const want = "image: it is a program with no image after it; scan --offset reads one that is further in"
	if d := cmp.Diff(want, fmt.Sprint(err)); d != "" {
		t.Errorf("(-want +got):\n%s", d)
	}
	img, err := images.ReadBytes(t.Context(), slices.Concat(padded, zipWithExtra(t, "", "")))
	sample.Check(t, err)
	if img.Format != "zip" || img.Root.Len() != 1 {
		t.Errorf("got a %s with %d entries, want a zip with one", img.Format, img.Root.Len())
	}
}
