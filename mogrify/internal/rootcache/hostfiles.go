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

// Files describes files of the host. It maps the name by which programs know a file to a
// description, which is a text that changes whenever the file does.
type Files map[string]string

// FirstChange returns the first name in f whose description is different or missing in current.
// It returns "" if there is no such name.
func (f Files) FirstChange(current Files) string {
	for _, name := range slices.Sorted(maps.Keys(f)) {
		if f[name] != current[name] {
			return name
		}
	}
	return ""
}

// A Hasher describes files by all that a script can learn about them: the type, the mode,
// the owner, the xattrs, the time, and the content or the link's target. The descriptions go
// into the cache's keys, so a change to their format makes the existing cache useless.
type Hasher struct {
	// BuildTime is the time of the build. Later times count as BuildTime, as they do in the image.
	BuildTime int64

	// Ignored lists files and directories to leave out, under whatever name they are found.
	Ignored []fs.FileInfo

	// MaxHashedSize is the size of the largest file that is read, or 0 for no limit. A larger
	// file is described by its size and its ctime.
	MaxHashedSize int64

	sums map[fileVersion]string // the SHA-256 of each file that has been read
}

// A fileVersion identifies one state of a file, so that a build need not hash that state twice.
type fileVersion struct {
	device, inode uint64
	size, ctime   int64
}

// WalkOptions tell [Hasher.AddTree] how to treat each entry. Each function gets the entry's
// name in [Files].
type WalkOptions struct {
	// Skips reports whether to leave out an entry and all below it.
	Skips func(name string) bool

	// Follows reports whether to describe the target of a symbolic link as well as the link.
	Follows func(name string) bool

	// CountsDirTime reports whether the time of a directory is part of its description.
	// If CountsDirTime is nil, no directory's time is.
	CountsDirTime func(name string) bool
}

// AddTree adds to files a description of the entry at hostPath, under the given name, and
// of all below that entry.
func (h *Hasher) AddTree(files Files, name, hostPath string, w WalkOptions) {
	info, err := os.Lstat(hostPath)
	if err != nil || w.Skips(name) || h.ignores(info) {
		return
	}
	// A link that is followed is described together with its target.
	link := ""
	if info.Mode().Type() == fs.ModeSymlink && w.Follows(name) {
		if target, err := filepath.EvalSymlinks(hostPath); err == nil {
			link = h.describe(hostPath)
			hostPath = target
			info, err = os.Lstat(hostPath)
			if err != nil || h.ignores(info) {
				return
			}
		}
	}
	files[name] = link + h.describe(hostPath)
	if !info.IsDir() {
		return
	}
	// Writing an output to a directory sets the directory's time to now. That must not change the description.
	// If BuildTime is in the past, capping the time at BuildTime hides such a change. If it is not, the cap has no
	// effect, so the directory's time is left out.
	if w.CountsDirTime != nil && w.CountsDirTime(name) && h.BuildTime < time.Now().Unix() {
		files[name] += fmt.Sprint(min(info.ModTime().Unix(), h.BuildTime))
	}
	entries, _ := os.ReadDir(hostPath) // Entries that cannot be listed are left out.
	for _, e := range entries {
		h.AddTree(files, path.Join(name, e.Name()), filepath.Join(hostPath, e.Name()), w)
	}
}

func (h *Hasher) ignores(info fs.FileInfo) bool {
	return slices.ContainsFunc(h.Ignored, func(other fs.FileInfo) bool { return os.SameFile(info, other) })
}

// describe describes one entry. It follows no link, and leaves out the time of a directory. If the entry
// cannot be examined, the text of the error serves as its description.
func (h *Hasher) describe(hostPath string) string {
	var st unix.Stat_t
	if err := unix.Lstat(hostPath, &st); err != nil {
		return err.Error()
	}
	text := fmt.Sprintf("%o %d %d %q ", st.Mode, st.Uid, st.Gid, xattrsOf(hostPath))
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFLNK:
		target, _ := os.Readlink(hostPath)
		return text + fmt.Sprintf("%q %d ", target, min(st.Mtim.Sec, h.BuildTime))
	case unix.S_IFREG:
		if h.MaxHashedSize > 0 && st.Size > h.MaxHashedSize {
			return fmt.Sprint(largePrefix, text, st.Size, st.Ctim.Nano())
		}
		return text + fmt.Sprint(h.cachedSum(hostPath, &st), " ", min(st.Mtim.Sec, h.BuildTime), " ", st.Nlink)
	}
	return text
}

// largePrefix starts the description of a file that is too large to hash.
const largePrefix = "large "

// IsLarge reports whether a description is that of a file above [Hasher.MaxHashedSize].
func IsLarge(description string) bool { return strings.HasPrefix(description, largePrefix) }

// Sum describes a file by its content alone.
func (h *Hasher) Sum(hostPath string) string {
	var st unix.Stat_t
	if err := unix.Stat(hostPath, &st); err != nil {
		return err.Error()
	}
	return h.cachedSum(hostPath, &st)
}

// xattrsOf returns the extended attributes of an entry, or nil if they cannot be read.
func xattrsOf(hostPath string) []tree.Xattr {
	entryOnly := infile.HostOptions{Shallow: func(string) bool { return true }}
	n, err := infile.ReadHost(context.Background(), hostPath, entryOnly)
	if err != nil {
		return nil
	}
	return n.Xattrs()
}

// cachedSum returns the SHA-256 of a regular file. If this process cannot read the file, the
// result is its [fileVersion], since a script in a user namespace may still be able to read it.
func (h *Hasher) cachedSum(hostPath string, st *unix.Stat_t) string {
	device := uint64(st.Dev) //nolint:unconvert // The type of Dev varies with the system.
	version := fileVersion{device, st.Ino, st.Size, st.Ctim.Nano()}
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

// sumFile returns the SHA-256 of a file in hexadecimal.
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
