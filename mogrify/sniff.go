package mogrify

import (
	"bytes"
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
