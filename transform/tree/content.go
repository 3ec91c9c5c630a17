package tree

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// Content is the bytes of a file: a file on the host, or a part of something
// that is already open.
type Content struct {
	Size int64

	path  string // of the file on the host
	stamp int64  // its time of change, in nanoseconds, when it was found
	holes bool   // it takes less room than its size

	within io.ReaderAt // or else what it is a part of
	offset int64
}

var errChanged = errors.New("it changed while the image was being made")

// HostContent returns the content of the regular file at path.
func HostContent(path string) (*Content, error) {
	var st unix.Stat_t
	if err := At(path, func(dir int, name string) error { return unix.Fstatat(dir, name, &st, 0) }); err != nil {
		return nil, &fs.PathError{Op: "payload", Path: path, Err: err}
	}
	if st.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil, fmt.Errorf("payload %s: not a regular file", path)
	}
	return &Content{Size: st.Size, path: path, stamp: st.Mtim.Nano(), holes: st.Blocks*512 < st.Size}, nil
}

// SectionContent returns the content that is size bytes of r from offset.
func SectionContent(r io.ReaderAt, offset, size int64) *Content {
	return &Content{Size: size, within: r, offset: offset}
}

// HostPath returns the path of the content on the host, or "" if it has none.
func (c *Content) HostPath() string { return c.path }

// At calls do with a directory and a name that together stand for path, even
// if path is longer than the system takes.
func At(path string, do func(dir int, name string) error) error {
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

// A Reader reads a [Content]. It uses a bare descriptor, since an [os.File]
// costs more system calls than reading a small file does.
type Reader struct {
	content *Content
	fd      int
}

// Open opens the content.
func (c *Content) Open() (*Reader, error) {
	r := &Reader{content: c}
	if c.path == "" {
		return r, nil
	}
	err := At(c.path, func(dir int, name string) (err error) {
		// O_NONBLOCK, in case it has become a fifo.
		r.fd, err = unix.Openat(dir, name, unix.O_RDONLY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
		return err
	})
	return r, r.wrap(err)
}

func (r *Reader) wrap(err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: "payload", Path: r.content.path, Err: err}
}

// ReadAt fills p, which must lie within the content's size. It is safe for
// concurrent use.
func (r *Reader) ReadAt(p []byte, offset int64) (done int, err error) {
	if r.content.path == "" {
		if done, err = r.content.within.ReadAt(p, r.content.offset+offset); done == len(p) {
			return done, nil
		}
		if errors.Is(err, io.EOF) {
			err = errors.New("its archive was cut short while the image was being made")
		}
		return done, err
	}
	for done < len(p) {
		switch n, err := unix.Pread(r.fd, p[done:], offset+int64(done)); {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return done, r.wrap(err)
		case n == 0:
			return done, r.wrap(errChanged)
		default:
			done += n
		}
	}
	return done, nil
}

// IsHole reports whether a range is known to be zeros, without reading it.
func (r *Reader) IsHole(offset int64, size int) bool {
	if !r.content.holes {
		return false
	}
	data, err := unix.Seek(r.fd, offset, seekData)
	return errors.Is(err, unix.ENXIO) || err == nil && data >= offset+int64(size)
}

// Close closes r, and fails if the file is no longer as it was found.
func (r *Reader) Close() error {
	if r.content.path == "" {
		return nil
	}
	var st unix.Stat_t
	err := unix.Fstat(r.fd, &st)
	if err == nil && (st.Size != r.content.Size || st.Mtim.Nano() != r.content.stamp) {
		err = errChanged
	}
	return r.wrap(errors.Join(err, unix.Close(r.fd)))
}

// Read passes the content to use, in pieces as large as buf.
func (c *Content) Read(ctx context.Context, buf []byte, use func(piece []byte, offset int64) error) error {
	r, err := c.Open()
	if err != nil {
		return err
	}
	for offset := int64(0); offset < c.Size && err == nil; offset += int64(len(buf)) {
		piece := buf[:min(int64(len(buf)), c.Size-offset)]
		if r.IsHole(offset, len(piece)) {
			clear(piece)
		} else if _, err = r.ReadAt(piece, offset); err != nil {
			break
		}
		if err = context.Cause(ctx); err == nil {
			err = use(piece, offset)
		}
	}
	if closeErr := r.Close(); err == nil {
		err = closeErr
	}
	return err
}

// CopyTo writes the content into f at base, where f must read as zeros. It
// skips the pieces that are zeros too, so holes stay holes.
func (c *Content) CopyTo(ctx context.Context, f *os.File, base int64, buf []byte) error {
	return c.Read(ctx, buf, func(piece []byte, offset int64) error {
		if last := offset+int64(len(piece)) == c.Size; IsZero(piece) && last {
			piece, offset = piece[:1], c.Size-1
		} else if IsZero(piece) {
			return nil
		}
		_, err := f.WriteAt(piece, base+offset)
		return err
	})
}

// IsZero reports whether p holds nothing but zeros.
func IsZero(p []byte) bool {
	return len(p) == 0 || p[0] == 0 && string(p[1:]) == string(p[:len(p)-1])
}
