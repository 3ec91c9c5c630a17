package sandbox

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A program may copy or move the files that a session has added to the root, and the end
// of the session would miss those copies. The code here finds them by their content. It
// reads only the files whose ctime is no earlier than the first addition, since a program
// cannot make a copy without setting its ctime.

// recordFirstAddition must be called before a session adds content to the root. It takes
// the time from the root's filesystem, whose clock is coarser than that of the process.
func (c *ChrootSession) recordFirstAddition() {
	if !c.firstAddition.IsZero() || c.err != nil {
		return
	}
	// Setting the modification time, even to its old value, sets the ctime to now.
	c.err = preserveModTime(c.Dir, ".", func() error { return nil })
	var st unix.Stat_t
	if c.err == nil {
		c.err = unix.Stat(c.Root, &st)
	}
	c.firstAddition = time.Unix(st.Ctim.Unix())
}

// RemoveCopies removes the copies that programs have made of the host's resolv.conf
// and of mogrify's policy-rc.d. Call it after the last session.
func (s *Sandbox) RemoveCopies() error {
	if s.firstAddition.IsZero() {
		return nil
	}
	root, err := os.OpenRoot(s.Root)
	if err != nil {
		return err
	}
	defer root.Close()
	// Errors of the walk are ignored, so a directory that cannot be read is skipped. The walk uses no
	// fs.FS, since that would refuse a directory whose name is not UTF-8.
	return filepath.WalkDir(s.Root, func(hostPath string, entry fs.DirEntry, _ error) error {
		if entry == nil || !entry.Type().IsRegular() || !s.changedSinceFirstAddition(hostPath) {
			return nil
		}
		return s.removeCopy(root, strings.TrimPrefix(hostPath, s.Root+"/"))
	})
}

func (s *Sandbox) changedSinceFirstAddition(hostPath string) bool {
	var st unix.Stat_t
	err := unix.Lstat(hostPath, &st)
	return err == nil && !time.Unix(st.Ctim.Unix()).Before(s.firstAddition)
}

// removeCopy removes a file that is only a copy of what a session has added. From any
// other file, it removes the lines of the host's resolv.conf.
func (s *Sandbox) removeCopy(root *os.Root, name string) error {
	text, _ := readText(root, name) // A large, binary or unreadable file gives "", and is left alone.
	switch {
	case text == servicePolicy:
		return root.Remove(name)
	case strings.HasPrefix(text, servicePolicy):
		s.Warn("/" + name + " starts with mogrify's policy-rc.d, which keeps services from starting; " +
			"have the script write the whole file")
	}
	if s.hostResolvConf == nil {
		return nil
	}
	remaining := s.hostResolvConf.removeFrom(text)
	base := filepath.Base(name)
	switch {
	case remaining == text:
		return nil
	case strings.HasPrefix(base, ".resolv"): // The file is a package's backup, which nothing reads.
		return root.Remove(name)
	case remaining == "" && s.hostResolvConf.isNewFile && base == filepath.Base(ResolvConf):
		return root.Remove(name)
	}
	return rewrite(root, name, remaining)
}
