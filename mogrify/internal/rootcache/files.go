package rootcache

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mogrify/emit/infile"
	"mogrify/transform/tree"
)

// Files describes files of the host, by the names that programs know them by.
type Files map[string]string

// FirstChange returns the first name in f that now describes otherwise, or "".
func (f Files) FirstChange(now Files) string {
	for _, name := range slices.Sorted(maps.Keys(f)) {
		if f[name] != now[name] {
			return name
		}
	}
	return ""
}

// A Hasher describes files by all that a script can learn of them: the type, the mode,
// the owner, the xattrs, the time, and the content or the target.
type Hasher struct {
	// Latest is the time of the build. All later times count as this one, as they do in the image.
	Latest int64
	// Ignored are files and directories to leave out, under whatever name they are met.
	Ignored []fs.FileInfo
	// Largest, unless it is 0, is the size above which a file is known by its time of change, and is not read.
	Largest int64

	sums map[fileVersion]string
}

// A fileVersion saves hashing a file twice within one build.
type fileVersion struct {
	device, inode uint64
	size, changed int64
}

// A Walk says which entries of a directory count, by their names.
type Walk struct {
	Skips   func(name string) bool
	Follows func(name string) bool // whether a link stands for what it leads to
	// IsDated reports whether the time of a directory counts. It may be nil.
	IsDated func(name string) bool
}

// AddTree describes the entry at the host's path, and all below it.
func (h *Hasher) AddTree(files Files, name, hostPath string, w Walk) {
	info, err := os.Lstat(hostPath)
	if err != nil || w.Skips(name) || h.ignores(info) {
		return
	}
	link := ""
	if info.Mode().Type() == fs.ModeSymlink && w.Follows(name) {
		if target, err := filepath.EvalSymlinks(hostPath); err == nil {
			link, hostPath = h.describe(hostPath), target
			if info, err = os.Lstat(hostPath); err != nil || h.ignores(info) {
				return
			}
		}
	}
	files[name] = link + h.describe(hostPath)
	if !info.IsDir() {
		return
	}
	// Under a later timestamp, each output that is written here would change the time.
	if w.IsDated != nil && w.IsDated(name) && h.Latest < time.Now().Unix() {
		files[name] += fmt.Sprint(min(info.ModTime().Unix(), h.Latest))
	}
	entries, _ := os.ReadDir(hostPath)
	for _, e := range entries {
		h.AddTree(files, path.Join(name, e.Name()), filepath.Join(hostPath, e.Name()), w)
	}
}

func (h *Hasher) ignores(info fs.FileInfo) bool {
	return slices.ContainsFunc(h.Ignored, func(other fs.FileInfo) bool { return os.SameFile(info, other) })
}

// describe describes the entry itself, but for the time of a directory.
func (h *Hasher) describe(hostPath string) string {
	var st unix.Stat_t
	if err := unix.Lstat(hostPath, &st); err != nil {
		return err.Error()
	}
	text := fmt.Sprintf("%o %d %d %q ", st.Mode, st.Uid, st.Gid, xattrsOf(hostPath))
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFLNK:
		target, _ := os.Readlink(hostPath)
		return text + fmt.Sprintf("%q %d ", target, min(st.Mtim.Sec, h.Latest))
	case unix.S_IFREG:
		if h.Largest > 0 && st.Size > h.Largest {
			return fmt.Sprint(largeMark, text, st.Size, st.Ctim.Nano())
		}
		return text + fmt.Sprint(h.sum(hostPath, &st), " ", min(st.Mtim.Sec, h.Latest), " ", st.Nlink)
	}
	return text
}

const largeMark = "large "

// IsLarge reports whether a description is of a file above [Hasher.Largest].
func IsLarge(description string) bool { return strings.HasPrefix(description, largeMark) }

// Sum describes a file by its content alone.
func (h *Hasher) Sum(hostPath string) string {
	var st unix.Stat_t
	if err := unix.Stat(hostPath, &st); err != nil {
		return err.Error()
	}
	return h.sum(hostPath, &st)
}

func xattrsOf(hostPath string) []tree.Xattr {
	n, err := infile.ReadHost(context.Background(), hostPath, infile.HostOptions{Shallow: func(string) bool { return true }})
	if err != nil {
		return nil
	}
	return n.Xattrs()
}

// sum returns the SHA-256 of a regular file. A script may read a file that its user
// cannot, so the time of the last change stands in for such a content.
func (h *Hasher) sum(hostPath string, st *unix.Stat_t) string {
	version := fileVersion{uint64(st.Dev), st.Ino, st.Size, st.Ctim.Nano()} //nolint:unconvert // its type varies with the system
	if h.sums[version] == "" {
		sum, err := sumFile(hostPath)
		if err != nil {
			return fmt.Sprint(version)
		}
		if h.sums == nil {
			h.sums = map[fileVersion]string{}
		}
		h.sums[version] = sum
	}
	return h.sums[version]
}

func sumFile(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	h := sha256.New()
	_, err = io.Copy(h, f)
	return fmt.Sprintf("%x", h.Sum(nil)), err
}
