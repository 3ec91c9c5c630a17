package workcopy

import (
	"time"

	"golang.org/x/sys/unix"

	"mogrify/transform/tree"
)

// statIdentity returns the [inodeID] and the exact modification time of the entry at path.
func statIdentity(path string) (id inodeID, modified time.Time, err error) {
	const fields = unix.STATX_INO | unix.STATX_MTIME | unix.STATX_BTIME
	var st unix.Statx_t
	err = tree.At(path, func(dir int, name string) error {
		return unix.Statx(dir, name, unix.AT_SYMLINK_NOFOLLOW, fields, &st)
	})
	id = inodeID{number: st.Ino, birth: time.Unix(st.Btime.Sec, int64(st.Btime.Nsec))}
	modified = time.Unix(st.Mtime.Sec, int64(st.Mtime.Nsec))
	return id, modified, err
}
