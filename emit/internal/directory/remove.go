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

func rename(from, to string) error {
	if err := host.Rename(from, to); err != nil {
		return fmt.Errorf("cannot write %s: %w", to, err)
	}
	return nil
}

// removeAll removes a tree even if its modes forbid that, but never one that
// has a mount in it. The path is absolute, and has no links in it.
func removeAll(path string) error {
	if info, err := os.Lstat(path); err == nil && !info.IsDir() {
		return host.Remove(path)
	}
	if err := refuseMounts(path); err != nil {
		return err
	}
	if err := host.RemoveAll(path); err == nil {
		return nil
	}
	_ = filepath.WalkDir(path, func(path string, entry fs.DirEntry, _ error) error {
		if entry != nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	return host.RemoveAll(path)
}

// refuseMounts fails if dir is a mount point, or has one below it.
func refuseMounts(dir string) error {
	mounted := func(path string) error { return fmt.Errorf("%s is a mount point, so %s is not removed", path, dir) }
	if table, err := os.ReadFile("/proc/self/mountinfo"); err == nil {
		unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)
		for line := range strings.Lines(string(table)) {
			if fields := strings.Split(line, " "); len(fields) > 4 {
				if point := unescape.Replace(fields[4]); strings.HasPrefix(point+"/", strings.TrimSuffix(dir, "/")+"/") {
					return mounted(point)
				}
			}
		}
		return nil
	}
	// Without that table, a mount shows as a change of device.
	var parent, st unix.Stat_t
	if err := unix.Stat(filepath.Dir(dir), &parent); err != nil {
		return err
	}
	return filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		if unix.Lstat(path, &st) == nil && st.Dev != parent.Dev {
			return mounted(path)
		}
		return nil
	})
}
