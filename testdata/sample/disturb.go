package sample

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"mogrify/transform/tree"
)

// ACL returns the xattr of a POSIX ACL that fits a mode, and lets one more user read.
func ACL(mode uint16, user uint32) string {
	const noID = 1<<32 - 1
	value := []byte{2, 0, 0, 0}
	for _, e := range [][3]uint32{
		{0x01, uint32(mode >> 6 & 7), noID}, {0x02, 4, user}, {0x04, 5, noID}, {0x10, uint32(mode >> 3 & 7), noID}, {0x20, uint32(mode & 7), noID},
	} {
		value = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(value, e[0]|e[1]<<16), e[2])
	}
	return string(value)
}

// AddACLs gives some files and directories an access ACL, and some directories a default one.
func AddACLs(r *rand.Rand, root *tree.Node) {
	for n := range root.Inodes() {
		if (n.Kind == tree.File || n.Kind == tree.Dir) && r.IntN(5) == 0 {
			n.SetXattr("system.posix_acl_access", ACL(n.Mode, r.Uint32N(2000)))
		}
		if n.Kind == tree.Dir && r.IntN(5) == 0 {
			n.SetXattr("system.posix_acl_default", ACL(0o750, r.Uint32N(2000)))
		}
	}
}

// Disturb makes one random system call on the entries below dir. A new entry gets the
// given name. Many calls do not suit their entry, and then nothing happens.
func Disturb(t testing.TB, r *rand.Rand, dir, name string) {
	t.Helper()
	var all, dirs, files []string
	Check(t, filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
		if e.IsDir() {
			dirs = append(dirs, path)
		} else if e.Type().IsRegular() {
			files = append(files, path)
		}
		all = append(all, path)
		return err
	}))
	fresh := filepath.Join(Pick(r, dirs...), name)
	if len(files) == 0 {
		Check(t, os.WriteFile(fresh, nil, 0o644))
		return
	}
	entry, other, file := Pick(r, all[1:]...), Pick(r, all[1:]...), Pick(r, files...)
	fileOrDir, data := Pick(r, file, Pick(r, dirs...)), Bytes(r, r.IntN(300), 16)
	when := unix.Timespec{Sec: r.Int64N(1 << 30)}
	_ = Pick(r,
		func() error { return os.WriteFile(fresh, data, 0o644) },
		func() error { return os.WriteFile(file, data, 0o644) },
		func() error { return errors.Join(os.Remove(file), os.WriteFile(file, data, 0o600)) },
		func() error { return os.Mkdir(fresh, 0o750) },
		func() error { return errors.Join(os.RemoveAll(entry), os.Mkdir(entry, 0o700)) },
		func() error { return errors.Join(os.RemoveAll(entry), os.Symlink(name, entry)) },
		func() error { return os.RemoveAll(entry) },
		func() error { return os.Link(file, fresh) },
		func() error { return os.Rename(entry, fresh) },
		func() error { return os.Rename(entry, other) },
		func() error { return unix.Chmod(fileOrDir, r.Uint32N(0o10000)) },
		func() error { return os.Lchown(entry, r.IntN(100), r.IntN(100)) },
		func() error {
			return unix.UtimesNanoAt(unix.AT_FDCWD, entry, []unix.Timespec{when, when}, unix.AT_SYMLINK_NOFOLLOW)
		},
		func() error { return unix.Lsetxattr(fileOrDir, "user.a", []byte(name), 0) },
		func() error { return unix.Lremovexattr(fileOrDir, Pick(r, "user.a", "system.posix_acl_access")) },
	)()
}
