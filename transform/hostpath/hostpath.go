// Package hostpath makes a path on the host absolute without changing which file it names.
package hostpath

import (
	"os"
	"path/filepath"
	"strings"
)

// Abs is like [filepath.Abs], but treats ".." as the kernel does. After a symbolic link, ".." leads to the parent
// of the link's target, and not to the directory that holds the link. This matters even for ../out, because
// [os.Getwd] returns the shell's $PWD, which may contain links. Abs resolves no other links, and the path need
// not exist.
func Abs(path string) (string, error) {
	result := "/"
	if !filepath.IsAbs(path) {
		cwd, err := os.Getwd()
		if err != nil {
			return "", err
		}
		result = cwd
	}
	for name := range strings.SplitSeq(path, "/") {
		if name == ".." {
			if resolved, err := filepath.EvalSymlinks(result); err == nil {
				result = resolved
			}
		}
		result = filepath.Join(result, name)
	}
	return result, nil
}
