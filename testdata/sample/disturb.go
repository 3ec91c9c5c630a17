package sample

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

// Mutate makes one random change to the entries below dir. A new entry gets the given name. Many
// changes are invalid for the entry that was picked, and their errors are ignored.
func Mutate(t testing.TB, r *rand.Rand, dir, name string) {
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
	entry := Pick(r, all[1:]...)
	other := Pick(r, all[1:]...)
	file := Pick(r, files...)
	fileOrDir := Pick(r, file, Pick(r, dirs...))
	data := Bytes(r, r.IntN(300), 16)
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
