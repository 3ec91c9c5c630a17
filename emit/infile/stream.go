package infile

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/cpio"
	"mogrify/emit/internal/deb"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/tarball"
	"mogrify/transform/tree"
)

// readPipe unpacks a tar, a cpio or a compressed stream as it arrives. Any other image needs
// seeking, so it is copied to a file first.
func (r *reader) readPipe(in io.Reader) error {
	s := r.set
	buffered := bufio.NewReaderSize(in, HeadSize)
	head, _ := buffered.Peek(HeadSize) // The next read returns any error again.
	if r.Offset == 0 && (tarball.Is(head) || cpio.Is(head) || codec.IsCompressed(head)) {
		return r.readStream(s.files.NewPipeStream(r.ctx, buffered))
	}
	temp, err := s.Copy(buffered)
	if err != nil {
		return err
	}
	info, err := temp.Stat()
	if err != nil {
		return err
	}
	return r.read(s.files.NewFile(temp, info.Size()))
}

func (r *reader) readArchive(f *input.File) error { return r.readStream(f.Stream(r.ctx)) }

// readStream reads a tar or a cpio, which may be compressed, or an image that is compressed as a
// whole.
func (r *reader) readStream(outer *input.Stream) (err error) {
	defer func() { err = cmp.Or(err, outer.Close()) }()
	// The stream inner has the decompressed bytes, and stays nil if outer is not compressed. A tar is ruled
	// out first, since the name of its first member can look like the magic number of a compressor.
	var inner *input.Stream
	if head, _ := outer.Peek(HeadSize); !tarball.Is(head) { // The next read returns any error again.
		inner = outer.Decompressed()
	}
	in := cmp.Or(inner, outer)
	defer func() { err = cmp.Or(err, in.Close()) }()
	head, err := in.Peek(HeadSize)
	if row := findCompressible(head); row != nil && inner != nil {
		return r.readDecompressedCopy(row, inner, outer)
	}
	switch {
	case tree.IsZero(head) && tarball.Is(head) && !r.IgnoreZeros:
		// Two 512-byte blocks of zeros end a tar, but some other formats start with zeros too.
		r.format = "tar"
		if err := refuseUnsupported(in.Preview(longHeadSize)); err != nil {
			return err
		}
		return checkEmpty(in)
	case tarball.Is(head):
		return r.readTar(outer, inner)
	case cpio.Is(head):
		r.format = "cpio"
		return cpio.Read(outer, inner, r.image)
	case err != nil:
		return err
	default:
		return cmp.Or(refuseUnsupported(in.Preview(longHeadSize)),
			errors.New("it holds neither a tar nor a cpio; anything else must be decompressed first"))
	}
}

// readTar reads a tar from outer, or from inner if outer is compressed.
func (r *reader) readTar(outer, inner *input.Stream) error {
	r.format = "tar"
	r.isTar = true
	o := tarball.ReadOptions{IgnoreZeros: r.IgnoreZeros, Owners: r.Owners}
	err := tarball.Read(cmp.Or(inner, outer), r.image, o)
	if err != nil || inner == nil {
		return err
	}
	more, err := outer.SkipZeros()
	if more {
		return errors.New("other bytes follow the compressed tar")
	}
	return err
}

// checkEmpty fails unless the rest of the stream is zeros. That distinguishes an empty tar from a file that
// only starts with zeros.
func checkEmpty(stream *input.Stream) error {
	more, err := stream.SkipZeros()
	switch {
	case !more:
		return err
	case stream.Plain():
		return fmt.Errorf("it starts with %d zeros, and is in no format that can be read; "+
			"scan --offset reads an image that is further in", stream.Offset())
	}
	return errors.New("it starts with zeros, and is in no format that can be read")
}

// readDeb reads the files of a Debian package, which are in its member data.tar.
func (r *reader) readDeb(f *input.File) error {
	data, err := deb.Data(f)
	if err != nil {
		return err
	}
	// The control files come before data.tar and are not read, so record them as bytes outside the image.
	r.image.Before.Note("the control files of the package")
	if err := r.readArchive(data); err != nil {
		return fmt.Errorf("data.tar: %w", err)
	}
	r.format = "deb"
	// dpkg does not replace an existing directory or symlink with a package's directory. An example
	// is /bin on a system with a merged /usr. The attribute merge=keep has the same effect.
	for n := range r.image.Root.All() {
		if n.Kind == tree.Dir && !n.Implied {
			n.SetAttr("merge", "keep")
		}
	}
	return nil
}

// findCompressible returns the format that starts with head, if an image of that format may be
// compressed as a whole. Otherwise it returns nil.
func findCompressible(head []byte) *format {
	row := findFormat(head)
	if row == nil || !row.mayBeCompressed {
		return nil
	}
	return row
}

// readDecompressedCopy copies the rest of the decompressed stream, inner, to a sparse scratch file, and reads
// the image from that file. The argument outer is the compressed stream that inner reads from.
func (r *reader) readDecompressedCopy(row *format, inner, outer *input.Stream) error {
	scratch := r.set.newScratch()
	size, err := copySparsely(scratch, inner)
	if err != nil {
		return err
	}
	temp, err := scratch.Finish(size)
	if err != nil {
		return err
	}
	more, err := outer.SkipZeros()
	if err != nil {
		return err
	}
	if more {
		return errors.New("other bytes follow the compressed image")
	}
	f := r.set.files.NewFile(temp, size)
	f.Name = r.Label
	r.format = row.name
	return row.read(r, f)
}

// copySparsely copies the rest of src to dst, and returns the size of the copy. It skips pieces that are all zeros.
func copySparsely(dst io.WriterAt, src *input.Stream) (size int64, _ error) {
	const pieceSize = 64 << 10
	for {
		piece, err := src.Peek(pieceSize)
		if err != nil || len(piece) == 0 {
			return size, err
		}
		if !tree.IsZero(piece) {
			if _, err := dst.WriteAt(piece, size); err != nil {
				return 0, err
			}
		}
		size += int64(len(piece))
		if err := src.Skip(int64(len(piece))); err != nil {
			return 0, err
		}
	}
}
