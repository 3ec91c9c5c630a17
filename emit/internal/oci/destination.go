package oci

import (
	"archive/tar"
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"time"
)

// A Destination receives the files of an image. A file gets its name only when it is complete,
// since the name of a blob is its digest. If two files have the same name, only one is kept.
type Destination interface {
	// add calls the function write to produce a file and its name. sampleName is any name of the same
	// length, so that an archive can reserve room for the header.
	add(sampleName string, write func(io.Writer) (name string, err error)) error
	// finish completes the image, and returns its size.
	finish() (int64, error)
}

// NewArchive returns a destination that writes a tar to the empty file f.
func NewArchive(f *os.File) Destination { return &archive{file: f, names: map[string]bool{}} }

// An archive writes each member's content first, and then goes back to write the header.
// The content of a duplicate is overwritten by the next member, or cut off by finish.
type archive struct {
	file  *os.File
	end   int64           // the offset at which the next member starts
	names map[string]bool // the members that have been written
}

const tarBlock = 512

func (a *archive) add(sampleName string, write func(io.Writer) (string, error)) error {
	w := io.NewOffsetWriter(a.file, a.end+int64(len(tarHeader(sampleName, 0))))
	name, err := write(w)
	if err != nil || a.names[name] {
		return err
	}
	a.names[name] = true
	size, _ := w.Seek(0, io.SeekCurrent) // The position is the number of bytes written.
	padding := -size & (tarBlock - 1)    // up to the next whole block
	if _, err := w.Write(make([]byte, padding)); err != nil {
		return err
	}
	n, err := a.file.WriteAt(tarHeader(name, size), a.end)
	a.end += int64(n) + size + padding
	return err
}

// tarHeader returns the header of a member. Its length does not depend on size, since GNU's format
// needs no extra record for a large size.
func tarHeader(name string, size int64) []byte {
	var blocks bytes.Buffer
	h := &tar.Header{Name: name, Size: size, Mode: 0o644, ModTime: time.Unix(0, 0), Format: tar.FormatGNU}
	_ = tar.NewWriter(&blocks).WriteHeader(h) // GNU's format holds any name and size, so this cannot fail.
	return blocks.Bytes()
}

func (a *archive) finish() (int64, error) {
	n, err := a.file.WriteAt(make([]byte, 2*tarBlock), a.end) // Two blocks of zeros end a tar.
	if err != nil {
		return 0, err
	}
	return a.end + int64(n), a.file.Truncate(a.end + int64(n))
}

// NewLayout returns a destination that writes an OCI layout to the empty directory dir.
func NewLayout(dir string) Destination { return &layout{dir, map[string]int64{}} }

// A layout writes each file under a temporary name, and renames the file once its name is known.
type layout struct {
	dir   string
	sizes map[string]int64 // by name, so that a duplicate counts once
}

func (l *layout) add(_ string, write func(io.Writer) (string, error)) error {
	f, err := os.Create(filepath.Join(l.dir, "blob.tmp"))
	if err != nil {
		return err
	}
	name, err := write(f)
	l.sizes[name], _ = f.Seek(0, io.SeekCurrent)
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	path := filepath.Join(l.dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}

func (l *layout) finish() (total int64, _ error) {
	for _, size := range l.sizes {
		total += size
	}
	return total, nil
}
