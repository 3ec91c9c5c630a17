// Package input has what the readers of all image formats share. The bytes of an image go in, and
// are not trusted. A tree comes out, whose contents are read only on demand.
//
// Start at [Set], which serves any number of images with a few descriptors, one block cache and one
// spool, which is a temporary file. A [File] gives random access to an image. A [Stream] reads an
// archive in order, perhaps through a decompressor, and saves in the spool the contents that cannot
// be read twice. A reader adds the entries that it finds to an [Image].
package input

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
)

// maxOpen is how many descriptors of images are kept open. That number may be exceeded, since a
// descriptor is never closed while it is in use.
const maxOpen = 8

// A Set holds the files and the spool from which the contents of its images are read. Its zero
// value is ready for use, and it is safe for concurrent use.
type Set struct {
	// ListOnly says that no content will be read, so nothing is unpacked.
	ListOnly bool
	Spooling Spooling

	mu      sync.Mutex
	open    []*hostFile // the files that have a descriptor, in the order in which they were opened
	watched []*hostFile // the files that CheckUnchanged checks
	spool   spool
	cache   blockCache
}

// A hostFile is an image on the host. The set may close its descriptor while the file is idle, and
// the next read opens the file again.
type hostFile struct {
	set   *Set
	path  string
	info  fs.FileInfo
	file  *os.File // nil while the file is closed
	users int      // calls of acquire that have not been released
}

// Open opens the regular file or the block device at path.
func (s *Set) Open(path string) (*File, error) {
	h := &hostFile{set: s, path: path}
	f, err := h.acquire()
	if err != nil {
		return nil, err
	}
	defer h.release()
	s.addWatched(h)
	size := h.info.Size()
	if h.info.Mode().Type() == fs.ModeDevice {
		size, err = f.Seek(0, io.SeekEnd) // Stat gives no size for a block device.
	}
	return &File{Name: path, Size: size, set: s, r: h}, err
}

// acquire returns a descriptor that stays open until release is called. If too many files are open, it
// closes the oldest that is idle.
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
	idle := slices.IndexFunc(s.open, func(h *hostFile) bool { return h.users == 0 })
	if len(s.open) > maxOpen && idle >= 0 {
		s.open[idle].close()
		s.open = slices.Delete(s.open, idle, idle+1)
	}
	return h.file, nil
}

// reopen opens the file, and fails if it has changed since it was last opened.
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

// Close closes the images and the spool. No content may be read afterwards.
func (s *Set) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, h := range s.open {
		h.close()
	}
	s.open = nil
	s.spool.close()
}
