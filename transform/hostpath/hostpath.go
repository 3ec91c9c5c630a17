// Package hostpath builds paths on the host from what a user has typed. Unlike package filepath, it never changes
// which file a path with ".." names.
package hostpath

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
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

// Join is like [filepath.Join], but keeps every "..", since the name before it may be a symbolic link.
func Join(dir, name string) string {
	if dir != "" {
		name = dir + "/" + name
	}
	names := slices.DeleteFunc(strings.Split(name, "/"), func(n string) bool { return n == "" || n == "." })
	if filepath.IsAbs(name) {
		return "/" + strings.Join(names, "/")
	}
	return cmp.Or(strings.Join(names, "/"), ".")
}
