package sandbox

import (
	"io/fs"
	"os"
	"path"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A program may copy or move what was put into the root for its session. This
// file finds such copies afterwards.

// noteLending is called before anything is put into the root for a session. It takes the
// time from the root's filesystem, whose clock is coarser than the process's.
func (c *ChrootSession) noteLending() {
	if !c.lentSince.IsZero() || c.err != nil {
		return
	}
	var st unix.Stat_t
	c.err = keepingTime(c.Dir, ".", func() error { return nil }) // This sets the time of the last change.
	if c.err == nil {
		c.err = unix.Stat(c.Root, &st)
	}
	c.lentSince = time.Unix(st.Ctim.Unix())
}

// RemoveCopies removes the copies that programs have made of the host's resolv.conf
// and of mogrify's policy-rc.d.
func (s *Sandbox) RemoveCopies() error {
	if s.lentSince.IsZero() {
		return nil
	}
	defer func() { s.lentSince, s.resolver = time.Time{}, nil }()
	root, err := os.OpenRoot(s.Root)
	if err != nil {
		return err
	}
	defer root.Close()
	return fs.WalkDir(os.DirFS(s.Root), ".", func(name string, entry fs.DirEntry, _ error) error {
		var st unix.Stat_t
		if entry == nil || !entry.Type().IsRegular() || unix.Lstat(s.Root+"/"+name, &st) != nil || time.Unix(st.Ctim.Unix()).Before(s.lentSince) {
			return nil //nolint:nilerr // there is no copy here
		}
		return s.removeCopy(root, name)
	})
}

func (s *Sandbox) removeCopy(root *os.Root, name string) error {
	text, _ := readText(root, name)
	switch {
	case text == servicePolicy:
		return root.Remove(name)
	case strings.HasPrefix(text, servicePolicy):
		s.Warn("/" + name + " starts with mogrify's policy-rc.d, which keeps services from starting; have the script write the whole file")
	}
	if s.resolver == nil {
		return nil
	}
	left, base := s.resolver.removeFrom(text), path.Base(name)
	switch {
	case left == text:
		return nil
	case strings.HasPrefix(base, ".resolv"): // It is a package's backup, which nothing reads.
		return root.Remove(name)
	case left == "" && s.resolver.isNewFile && base == path.Base(ResolvConf):
		return root.Remove(name)
	}
	return rewrite(root, name, left)
}
