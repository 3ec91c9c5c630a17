package directory

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"mogrify/emit/internal/host"
)

// removeAll removes a file or a tree, even if the modes of its directories forbid that. It refuses
// a tree that contains a mount point. The path must be absolute, with symbolic links resolved.
func removeAll(path string) error {
	if info, err := os.Lstat(path); err == nil && !info.IsDir() {
		return host.Remove(path)
	}
	if err := checkNoMounts(path); err != nil {
		return err
	}
	if err := host.RemoveAll(path); err == nil {
		return nil
	}
	// A directory may lack write or search permission. WalkDir visits each one before reading it.
	// Errors are ignored here, since RemoveAll reports whatever still cannot be removed.
	_ = filepath.WalkDir(path, func(path string, entry fs.DirEntry, _ error) error {
		if entry != nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	// Without mountinfo, the first check could not look into the directories that were just made readable.
	if err := checkNoMounts(path); err != nil {
		return err
	}
	return host.RemoveAll(path)
}

// checkNoMounts fails if dir is a mount point, or has one below it.
func checkNoMounts(dir string) error {
	mountError := func(path string) error {
		return fmt.Errorf("%s is a mount point, so %s is not removed", path, dir)
	}
	if table, err := os.ReadFile("/proc/self/mountinfo"); err == nil {
		const mountPointField = 4
		unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)
		prefix := strings.TrimSuffix(dir, "/") + "/"
		for line := range strings.Lines(string(table)) {
			fields := strings.Split(line, " ")
			if len(fields) <= mountPointField {
				continue
			}
			mountPoint := unescape.Replace(fields[mountPointField])
			if strings.HasPrefix(mountPoint+"/", prefix) {
				return mountError(mountPoint)
			}
		}
		return nil
	}
	// Without mountinfo, a mount is recognized by a device number that differs from that of dir's parent. A bind
	// mount may have the same number, and only newer kernels can tell that it is a mount.
	var parent, st unix.Stat_t
	if err := unix.Stat(filepath.Dir(dir), &parent); err != nil {
		return err
	}
	return filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		if unix.Lstat(path, &st) == nil && st.Dev != parent.Dev || host.IsKnownMountPoint(path) {
			return mountError(path)
		}
		return nil
	})
}
