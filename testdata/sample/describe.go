package sample

import (
	"crypto/sha256"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mogrify/transform/tree"
)

// An Entry is everything that an image records about a path.
type Entry struct {
	Mode         uint32 // as st_mode
	UID, GID     uint32
	Time         int64
	Major, Minor uint32
	Target       string
	Sum          [sha256.Size]byte
	Xattrs       map[string]string
	FirstName    string // the first path with the same inode, which shows hard links
}

// Describe returns the entries of a tree by path.
func Describe(t testing.TB, root *tree.Node) map[string]Entry {
	t.Helper()
	entries, first := map[string]Entry{}, map[*tree.Inode]string{}
	for path, n := range root.Paths() {
		if first[n.Inode] == "" {
			first[n.Inode] = path
		}
		e := Entry{
			Mode: n.StatMode(), UID: n.UID, GID: n.GID, Time: n.Time, Major: n.Major, Minor: n.Minor,
			Xattrs: map[string]string{}, FirstName: first[n.Inode],
		}
		if n.Kind == tree.Symlink {
			e.Target = n.Source
		}
		if n.Kind == tree.File {
			h := sha256.New()
			Check(t, n.Content.Read(t.Context(), make([]byte, 1<<16), func(piece []byte, _ int64) error {
				_, err := h.Write(piece)
				return err
			}))
			h.Sum(e.Sum[:0])
		}
		for _, x := range n.Xattrs() {
			e.Xattrs[x.Name] = x.Value
		}
		entries[path] = e
	}
	return entries
}

// DescribeDir is like [Describe] for a directory. It shares no code with package scan, so it can
// check that package.
func DescribeDir(t testing.TB, dir string) map[string]Entry {
	t.Helper()
	entries, first := map[string]Entry{}, map[uint64]string{}
	Check(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		Check(t, err)
		var st unix.Stat_t
		Check(t, unix.Lstat(path, &st))
		name, _ := filepath.Rel(dir, path)
		if first[st.Ino] == "" {
			first[st.Ino] = name
		}
		rdev := uint64(st.Rdev) //nolint:unconvert // its type varies with the system
		e := Entry{
			Mode: uint32(st.Mode), //nolint:unconvert // its type varies with the system
			UID:  st.Uid, GID: st.Gid, Time: st.Mtim.Sec, Major: unix.Major(rdev), Minor: unix.Minor(rdev),
			Xattrs: xattrs(t, path), FirstName: first[st.Ino],
		}
		switch st.Mode & unix.S_IFMT {
		case unix.S_IFLNK:
			e.Target, err = os.Readlink(path)
		case unix.S_IFREG:
			var data []byte
			data, err = os.ReadFile(path)
			e.Sum = sha256.Sum256(data)
		}
		entries[name] = e
		return err
	}))
	return entries
}

func xattrs(t testing.TB, path string) map[string]string {
	t.Helper()
	all, buf := map[string]string{}, make([]byte, 64<<10)
	size, err := unix.Llistxattr(path, buf)
	Check(t, err)
	for name := range strings.FieldsFuncSeq(string(buf[:size]), func(r rune) bool { return r == 0 }) {
		size, err := unix.Lgetxattr(path, name, buf)
		Check(t, err)
		if name != "security.selinux" { // The host may add this label itself.
			all[name] = string(buf[:size])
		}
	}
	return all
}

// Check ends the test if there is an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
