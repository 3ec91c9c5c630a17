package tree

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// ErrChanged reports that a file on the host has changed since it was located.
var ErrChanged = errors.New("it changed while the image was being made")

// A hostFile is the store of one file on the host.
type hostFile struct {
	path      string
	mtime     int64       // the modification time, in nanoseconds, when the file was located
	sparse    bool        // the file takes less space than its size
	wrongSize bool        // the file has content although its size is 0, as in /proc
	tolerant  bool        // see [Content.Tolerate]
	changed   atomic.Bool // see [Content.Changed]
}

// HostContent returns the content of the regular file at path.
func HostContent(path string) (*Content, error) {
	var st unix.Stat_t
	if err := statPath(path, &st); err != nil {
		return nil, &fs.PathError{Op: "payload", Path: path, Err: err}
	}
	if st.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil, fmt.Errorf("payload %s: not a regular file", path)
	}
	f := &hostFile{path: path, mtime: st.Mtim.Nano(), sparse: st.Blocks*512 < st.Size}
	// Virtual filesystems such as /proc have the major number 0, and report a size of 0.
	onDisk := unix.Major(uint64(st.Dev)) != 0 //nolint:unconvert // The type of Dev varies with the system.
	if st.Size == 0 && !onDisk {
		f.wrongSize = hasContent(path)
	}
	return NewContent(f, 0, st.Size), nil
}

// hasContent reports whether a byte can be read from the file at path. It uses a
// temporary hostFile, because reaching the end of the file marks a hostFile as changed.
func hasContent(path string) bool {
	h, err := (&hostFile{path: path}).Open(0, 0)
	if err != nil {
		return false
	}
	defer h.Close()
	n, _ := h.ReadAt(make([]byte, 1), 0) // An empty file gives an error and no bytes.
	return n > 0
}

// HostPath returns the path of the content on the host, or "" if it has none.
func (c *Content) HostPath() string {
	if f, ok := c.store.(*hostFile); ok {
		return f.path
	}
	return ""
}

// Tolerate lets a file on the host change while it is read, as long as the file does not
// become shorter than the content's size. Tolerate must be called before the content is
// shared.
func (c *Content) Tolerate() {
	if f, ok := c.store.(*hostFile); ok {
		f.tolerant = true
	}
}

// Changed reports whether the content is a file on the host that was found to have changed since it was
// located, or to have bytes although its size is 0.
func (c *Content) Changed() bool {
	f, ok := c.store.(*hostFile)
	return ok && (f.wrongSize || f.changed.Load())
}

// A hostHandle is an open hostFile. It uses a bare descriptor, because an [os.File] costs
// more system calls than reading a small file does.
type hostHandle struct {
	*hostFile
	size int64
	fd   int
}

func (f *hostFile) Open(_, size int64) (Handle, error) {
	h := &hostHandle{hostFile: f, size: size}
	err := atPath(f.path, func(dir int, name string) (err error) {
		// O_NONBLOCK keeps the call from blocking if the file has become a FIFO.
		h.fd, err = unix.Openat(dir, name, unix.O_RDONLY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
		return err
	})
	return h, h.wrap(err)
}

// wrap adds the file's path to an error. It returns nil for nil.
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
			// The loop tries again.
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
	if !h.sparse {
		return false
	}
	data, err := unix.Seek(h.fd, offset, seekData)
	if errors.Is(err, unix.ENXIO) {
		// No data follows. The file may have shrunk, so the hole ends where the file now ends.
		data, err = unix.Seek(h.fd, 0, io.SeekEnd)
	}
	return err == nil && data >= offset+int64(size)
}

// Close closes the descriptor. It fails if the file's size or modification time has
// changed, unless [Content.Tolerate] was called.
func (h *hostHandle) Close() error {
	var st unix.Stat_t
	err := unix.Fstat(h.fd, &st)
	if err == nil && (st.Size != h.size || st.Mtim.Nano() != h.mtime) {
		h.changed.Store(true)
		if !h.tolerant {
			err = ErrChanged
		}
	}
	return h.wrap(errors.Join(err, unix.Close(h.fd)))
}
