// Package tempfile names and makes mogrify's temporary files and directories.
// They are all named mogrify-*.tmp, with or without a leading dot. Users can therefore clean up
// after a killed run, and cache keys can leave them out by calling [Is].
package tempfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

const prefix, suffix = "mogrify-", ".tmp"

// Create returns a new file in TMPDIR, which the caller must remove.
func Create() (*os.File, error) {
	f, err := os.CreateTemp("", prefix+"*"+suffix)
	if err != nil {
		return nil, fmt.Errorf("cannot make a file in TMPDIR: %w", err)
	}
	return f, nil
}

// Unnamed returns a file in TMPDIR that has no name, and so is never left behind.
func Unnamed() (*os.File, error) {
	f, err := Create()
	if err != nil {
		return nil, err
	}
	return f, os.Remove(f.Name())
}

// Mkdir makes a private directory in parent, or in TMPDIR if parent is "".
func Mkdir(parent string) (string, error) { return os.MkdirTemp(parent, prefix+"*"+suffix) }

// NameBeside returns an unused, hidden name in the directory of path.
func NameBeside(path string) string {
	dir, _ := filepath.Split(path)
	return dir + "." + prefix + strconv.FormatUint(rand.Uint64(), 36) + suffix
}

// Is reports whether the last element of path matches the names that this package generates.
func Is(path string) bool {
	base := strings.TrimPrefix(filepath.Base(path), ".")
	return strings.HasPrefix(base, prefix) && strings.HasSuffix(base, suffix)
}

// WriteAtomically writes a file so that another process sees either all of it or none of it.
func WriteAtomically(path string, content io.Reader, mode fs.FileMode) error {
	temp, err := os.OpenFile(NameBeside(path), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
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
