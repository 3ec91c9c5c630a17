// Package input is what the readers of all formats share. A [File] is bytes
// that are not trusted, a [Stream] reads them in order and through a
// decompressor, and an [Image] takes the entries. One [Set] serves any number
// of images with a few descriptors, one spool and one cache.
package input

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
)

const maxOpen = 8 // descriptors of images, beyond those that are being read

// A Set holds what the contents of its images are read from. Its zero value is
// ready for use, and it is safe for concurrent use.
type Set struct {
	// ListOnly says that no content will be read, so nothing is unpacked.
	ListOnly bool
	Spooling Spooling

	mu    sync.Mutex
	open  []*hostFile // the least recently opened first
	all   []*hostFile
	spool spool
	cache cache
}

// A hostFile is opened again whenever it is needed and has lost its descriptor.
type hostFile struct {
	set   *Set
	path  string
	info  fs.FileInfo
	file  *os.File
	users int
}

// Open opens the regular file or the block device at path.
func (s *Set) Open(path string) (*File, error) {
	h := &hostFile{set: s, path: path}
	f, err := h.acquire()
	if err != nil {
		return nil, err
	}
	defer h.release()
	s.remember(h)
	size := h.info.Size()
	if h.info.Mode().Type() == fs.ModeDevice {
		size, err = f.Seek(0, io.SeekEnd)
	}
	return &File{Name: path, Size: size, set: s, r: h}, err
}

func (h *hostFile) acquire() (*os.File, error) {
	s := h.set
	s.mu.Lock()
	defer s.mu.Unlock()
	if h.file == nil {
		if err := h.reopen(); err != nil {
			return nil, err
		}
		s.open = append(s.open, h)
	}
	h.users++
	if idle := slices.IndexFunc(s.open, func(h *hostFile) bool { return h.users == 0 }); len(s.open) > maxOpen && idle >= 0 {
		s.open[idle].close()
		s.open = slices.Delete(s.open, idle, idle+1)
	}
	return h.file, nil
}

func (h *hostFile) reopen() error {
	f, err := os.Open(h.path)
	if err != nil {
		return err
	}
	info, err := f.Stat()
	if err == nil && h.info != nil && (!os.SameFile(info, h.info) || !info.ModTime().Equal(h.info.ModTime())) {
		err = h.errChanged()
	}
	if err != nil {
		return errors.Join(err, f.Close())
	}
	h.file, h.info = f, info
	return nil
}

func (h *hostFile) release() {
	h.set.mu.Lock()
	defer h.set.mu.Unlock()
	h.users--
}

func (h *hostFile) close() {
	_ = h.file.Close()
	h.file = nil
}

func (h *hostFile) ReadAt(p []byte, offset int64) (int, error) {
	f, err := h.acquire()
	if err != nil {
		return 0, err
	}
	defer h.release()
	return f.ReadAt(p, offset)
}

// Close ends the life of all contents.
func (s *Set) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, h := range s.open {
		h.close()
	}
	s.open = nil
	s.spool.close()
}
