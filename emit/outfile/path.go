package outfile

import (
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// parent returns the directory that contains path. Unlike [filepath.Dir], it does not clean
// the path, because cleaning changes the meaning of ".." after a symbolic link.
func parent(path string) string {
	dir, _ := filepath.Split(strings.TrimRight(path, "/"))
	if dir == "" && !filepath.IsAbs(path) {
		return "."
	}
	return dir + "/"
}

// followLinks returns the path at the end of a chain of symbolic links. That path need not
// exist. followLinks stops at a path such as /dev/fd/3, because the open file may have been
// renamed or removed.
func followLinks(path string) (string, error) {
	const maxLinks = 40 // This is the limit of Linux.
	for range maxLinks {
		target, err := os.Readlink(path)
		if err != nil || isDescriptor(path) {
			return path, nil //nolint:nilerr // The path is not a link to follow.
		}
		if dir, _ := filepath.Split(path); !filepath.IsAbs(target) {
			target = dir + target
		}
		path = target
	}
	return "", unix.ELOOP
}

// realPath returns the absolute form of path, with all symbolic links resolved.
func realPath(path string) (string, error) {
	path, err := filepath.EvalSymlinks(path)
	if err != nil || filepath.IsAbs(path) {
		return path, err
	}
	cwd, err := os.Getwd()
	if err == nil {
		cwd, err = filepath.EvalSymlinks(cwd)
	}
	return filepath.Join(cwd, path), err
}
