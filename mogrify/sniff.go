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

// sniff reports whether r holds an image. Since it may consume some of r, it also returns a
// reader that yields all of the data.
func sniff(r io.Reader) (isImage bool, all io.Reader) {
	head, all := peek(r)
	if infile.Is(head) {
		return true, all
	}
	// A zip may follow a script or a Windows program, and is then recognized only by its end.
	// So such input is read whole. That costs little, since a manifest would be held in memory too.
	if !bytes.HasPrefix(head, []byte("#!")) && !bytes.HasPrefix(head, []byte("MZ")) {
		return false, all
	}
	data, err := io.ReadAll(all)
	whole := bytes.NewReader(data)
	if err != nil {
		// The caller gets the data that was read, and then meets the error when it reads further.
		return false, io.MultiReader(whole, all)
	}
	return infile.IsFile(whole, whole.Size()), whole
}

// isBinary reports whether the start of a file shows that the file is not text.
func isBinary(head []byte) bool { return bytes.IndexByte(head, 0) >= 0 }

// readHead returns the start of a file, or nil if the file cannot be opened.
func readHead(path string) []byte {
	f, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer f.Close()
	head, _ := peek(f)
	return head
}

// peek returns the start of the data in r, and a reader that yields all of the data.
func peek(r io.Reader) (head []byte, all io.Reader) {
	head = make([]byte, infile.HeadSize)
	// A seekable file is read without moving its offset, and is returned as itself.
	if f, ok := r.(*os.File); ok {
		offset, _ := f.Seek(0, io.SeekCurrent) // If f cannot seek, ReadAt fails too.
		if n, err := f.ReadAt(head, offset); err == nil || errors.Is(err, io.EOF) {
			return head[:n], r
		}
	}
	n, err := io.ReadFull(r, head)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		// The head is all of the data. Do not read r again, since a terminal would wait for more input.
		return head[:n], bytes.NewReader(head[:n])
	}
	return head[:n], io.MultiReader(bytes.NewReader(head[:n]), r)
}
