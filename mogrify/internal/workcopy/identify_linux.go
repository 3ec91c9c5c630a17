package workcopy

import (
	"time"

	"golang.org/x/sys/unix"

	"mogrify/transform/tree"
)

// identify returns the identity and the exact modification time of the entry at path.
func identify(path string) (id identity, modified time.Time, err error) {
	var st unix.Statx_t
	err = tree.At(path, func(dir int, name string) error {
		return unix.Statx(dir, name, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_INO|unix.STATX_MTIME|unix.STATX_BTIME, &st)
	})
	return identity{st.Ino, time.Unix(st.Btime.Sec, int64(st.Btime.Nsec))}, time.Unix(st.Mtime.Sec, int64(st.Mtime.Nsec)), err
}
