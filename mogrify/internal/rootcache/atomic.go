package rootcache

import (
	"errors"
	"io"
	"os"

	"mogrify/transform/tempfile"
)

// writeAtomically writes a file so that another build sees either all of it or none of it.
func writeAtomically(path string, content io.Reader) error {
	temp, err := os.OpenFile(tempfile.NameBeside(path), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_, err = io.Copy(temp, content)
	if err := errors.Join(err, temp.Close()); err != nil {
		return err
	}
	return os.Rename(temp.Name(), path)
}

func copyAtomically(from, to string) error {
	f, err := os.Open(from)
	if err != nil {
		return err
	}
	defer f.Close()
	return writeAtomically(to, f)
}
