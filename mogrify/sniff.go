package mogrify

import (
	"bytes"
	"errors"
	"io"
	"os"

	"mogrify/emit/infile"
)

// isImageFile reports whether the file or the device at path is an image, and not text.
func isImageFile(path string) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	size, err := f.Seek(0, io.SeekEnd)
	return err == nil && infile.IsFile(f, size)
}

// sniff reports whether r holds an image, and returns a reader of all of r.
func sniff(r io.Reader) (isImage bool, all io.Reader) {
	head, all := peek(r)
	if infile.Is(head) {
		return true, all
	}
	// A zip after a script or a program shows only at its end. Text would be held in memory too.
	if !bytes.HasPrefix(head, []byte("#!")) && !bytes.HasPrefix(head, []byte("MZ")) {
		return false, all
	}
	data, err := io.ReadAll(all)
	whole := bytes.NewReader(data)
	if err != nil { // The next reader meets the error again.
		return false, io.MultiReader(whole, all)
	}
	return infile.IsFile(whole, whole.Size()), whole
}

// head returns the start of a file, or nothing if it cannot be read.
func head(path string) []byte {
	f, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer f.Close()
	start, _ := peek(f)
	return start
}

// peek returns the start of what r holds, and a reader of all of it.
func peek(r io.Reader) (head []byte, all io.Reader) {
	head = make([]byte, infile.HeadSize)
	if f, ok := r.(*os.File); ok {
		offset, _ := f.Seek(0, io.SeekCurrent)
		if n, err := f.ReadAt(head, offset); err == nil || errors.Is(err, io.EOF) {
			return head[:n], r
		}
	}
	n, err := io.ReadFull(r, head)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) { // a terminal would wait for more
		return head[:n], bytes.NewReader(head[:n])
	}
	return head[:n], io.MultiReader(bytes.NewReader(head[:n]), r)
}
