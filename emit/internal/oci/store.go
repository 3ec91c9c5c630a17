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

// A Store takes the files of an image. Each is named when it is complete, since
// the name of a blob is its digest. One whose name is taken is dropped.
type Store interface {
	// add has write make a file, whose name will be as long as like.
	add(like string, write func(io.Writer) (name string, err error)) error
	// finish returns the size of the image.
	finish() (int64, error)
}

// NewArchive returns a store that is a tar in the empty file f.
func NewArchive(f *os.File) Store { return &archive{file: f, names: map[string]bool{}} }

type archive struct {
	file  *os.File
	end   int64
	names map[string]bool
}

const tarBlock = 512

func (a *archive) add(like string, write func(io.Writer) (string, error)) error {
	w := io.NewOffsetWriter(a.file, a.end+int64(len(tarHeader(like, 0))))
	name, err := write(w)
	if err != nil || a.names[name] {
		return err
	}
	a.names[name] = true
	size, _ := w.Seek(0, io.SeekCurrent)
	padding := -size & (tarBlock - 1)
	if _, err := w.Write(make([]byte, padding)); err != nil {
		return err
	}
	n, err := a.file.WriteAt(tarHeader(name, size), a.end)
	a.end += int64(n) + size + padding
	return err
}

// tarHeader is as long for every size, since GNU's form needs no record for a large one.
func tarHeader(name string, size int64) []byte {
	var blocks bytes.Buffer
	h := &tar.Header{Name: name, Size: size, Mode: 0o644, ModTime: time.Unix(0, 0), Format: tar.FormatGNU}
	_ = tar.NewWriter(&blocks).WriteHeader(h) // the form holds any name and size
	return blocks.Bytes()
}

func (a *archive) finish() (int64, error) {
	n, err := a.file.WriteAt(make([]byte, 2*tarBlock), a.end)
	if err != nil {
		return 0, err
	}
	return a.end + int64(n), a.file.Truncate(a.end + int64(n))
}

// NewLayout returns a store that is the empty directory dir.
func NewLayout(dir string) Store { return &layout{dir, map[string]int64{}} }

type layout struct {
	dir   string
	sizes map[string]int64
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
