package tree

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// ErrChanged is the cause when a file on the host is no longer as it was found.
var ErrChanged = errors.New("it changed while the image was being made")

// A hostFile is the store of one file on the host.
type hostFile struct {
	path     string
	stamp    int64 // its time of change, in nanoseconds, when it was found
	holes    bool  // it takes less room than its size
	unsized  bool  // it may have content although its size is 0, as in /proc
	tolerant bool
	changed  atomic.Bool
}

// HostContent returns the content of the regular file at path.
func HostContent(path string) (*Content, error) {
	var st unix.Stat_t
	if err := at(path, func(dir int, name string) error { return unix.Fstatat(dir, name, &st, 0) }); err != nil {
		return nil, &fs.PathError{Op: "payload", Path: path, Err: err}
	}
	if st.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil, fmt.Errorf("payload %s: not a regular file", path)
	}
	f := &hostFile{path: path, stamp: st.Mtim.Nano(), holes: st.Blocks*512 < st.Size}
	if onDisk := unix.Major(uint64(st.Dev)) != 0; st.Size == 0 && !onDisk { //nolint:unconvert // its type varies with the system
		f.unsized = hasContent(path)
	}
	return NewContent(f, 0, st.Size), nil
}

// hasContent reads through a store of its own, since meeting the end marks one as changed.
func hasContent(path string) bool {
	h, err := (&hostFile{path: path}).Open(0, 0)
	if err != nil {
		return false
	}
	defer h.Close()
	n, _ := h.ReadAt(make([]byte, 1), 0)
	return n > 0
}

// HostPath returns the path of the content on the host, or "" if it has none.
func (c *Content) HostPath() string {
	if f, ok := c.store.(*hostFile); ok {
		return f.path
	}
	return ""
}

// Tolerate lets a file on the host change while it is read, as long as it keeps
// the bytes up to its size. It must be called before the content is shared.
func (c *Content) Tolerate() {
	if f, ok := c.store.(*hostFile); ok {
		f.tolerant = true
	}
}

// Changed reports whether a file on the host has been seen to hold something
// other than the content.
func (c *Content) Changed() bool {
	f, ok := c.store.(*hostFile)
	return ok && (f.unsized || f.changed.Load())
}

// A hostHandle uses a bare descriptor, since an [os.File] costs more system
// calls than reading a small file does.
type hostHandle struct {
	*hostFile
	size int64
	fd   int
}

func (f *hostFile) Open(_, size int64) (Handle, error) {
	h := &hostHandle{hostFile: f, size: size}
	err := at(f.path, func(dir int, name string) (err error) {
		// O_NONBLOCK, in case it has become a fifo.
		h.fd, err = unix.Openat(dir, name, unix.O_RDONLY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
		return err
	})
	return h, h.wrap(err)
}

func (h *hostHandle) wrap(err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: "payload", Path: h.path, Err: err}
}

func (h *hostHandle) ReadAt(p []byte, offset int64) (done int, err error) {
	for done < len(p) {
		n, err := unix.Pread(h.fd, p[done:], offset+int64(done))
		switch {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return done, h.wrap(err)
		case n == 0:
			h.changed.Store(true)
			return done, h.wrap(ErrChanged)
		default:
			done += n
		}
	}
	return done, nil
}

func (h *hostHandle) IsHole(offset int64, size int) bool {
	if !h.holes {
		return false
	}
	data, err := unix.Seek(h.fd, offset, seekData)
	if errors.Is(err, unix.ENXIO) { // nothing follows, which may be since it has shrunk
		data, err = unix.Seek(h.fd, 0, io.SeekEnd)
	}
	return err == nil && data >= offset+int64(size)
}

func (h *hostHandle) Close() error {
	var st unix.Stat_t
	err := unix.Fstat(h.fd, &st)
	if err == nil && (st.Size != h.size || st.Mtim.Nano() != h.stamp) {
		h.changed.Store(true)
		if !h.tolerant {
			err = ErrChanged
		}
	}
	return h.wrap(errors.Join(err, unix.Close(h.fd)))
}

// At calls do with a directory and a name that together stand for path, even
// if path is longer than the system takes.
//
// Deprecated: It has nothing to do with trees; use [os.Root].
func At(path string, do func(dir int, name string) error) error { return at(path, do) }

func at(path string, do func(dir int, name string) error) error {
	const most = 1000 // within every system's PATH_MAX
	dir := unix.AT_FDCWD
	for {
		cut := -1
		if len(path) > most {
			cut = strings.LastIndexByte(path[:most], '/')
		}
		next := -1
		err := retry(func() (err error) {
			if cut <= 0 {
				return do(dir, path)
			}
			next, err = unix.Openat(dir, path[:cut], unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
			return err
		})
		if dir != unix.AT_FDCWD {
			_ = unix.Close(dir)
		}
		if cut <= 0 || err != nil {
			return err
		}
		dir, path = next, strings.TrimLeft(path[cut:], "/")
	}
}

func retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
