package sandbox

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Programs in the root reach the network by the lines of the host's resolv.conf,
// which are lent to the root's own file while they run. A bind mount would be
// simpler, but scripts and packages replace that file, which a mount forbids.

const (
	// ResolvConf is the path of the resolver's settings in a root.
	ResolvConf = "etc/resolv.conf"

	// Each lent line ends in blanks that nobody would type. So it can be told from
	// a script's own line, wherever the script copies it.
	lentEnd  = " \t \t"
	lentHead = "# The host's, while mogrify builds this image." + lentEnd + "\n"

	largestCopy = 1 << 20 // of the files that are searched for lent lines
)

// A lentResolver is the host's resolv.conf as the root has it.
type lentResolver struct {
	lines []string
	since time.Time // a little before they were first lent
}

// HasNameserver reports whether the root's own resolv.conf names a server.
func (c *ChrootSession) HasNameserver() bool {
	own, _ := readText(c.Dir, follow(c.Root, ResolvConf))
	return slices.ContainsFunc(strings.Split(own, "\n"), func(line string) bool {
		return strings.HasPrefix(line, "nameserver") && !strings.HasSuffix(line, lentEnd)
	})
}

// LendResolver lets programs use the network as the host does.
func (c *ChrootSession) LendResolver() {
	if host, err := os.ReadFile("/" + ResolvConf); err == nil && c.err == nil {
		c.lendResolver(string(host))
	}
}

// lendResolver puts the host's lines at the start of the file that
// /etc/resolv.conf is or leads to, which often belongs to a service that is not
// running. So a link stays a link, and a file keeps its own lines and its xattrs.
func (c *ChrootSession) lendResolver(host string) {
	if c.resolver == nil {
		c.resolver = &lentResolver{lines: []string{lentHead}, since: time.Now().Add(-2 * time.Second)}
		for line := range strings.Lines(host) {
			if text := strings.TrimSpace(line); text != "" {
				c.resolver.lines = append(c.resolver.lines, text+lentEnd+"\n")
			}
		}
	}
	place := follow(c.Root, ResolvConf)
	if place != ResolvConf {
		c.addTempDir(path.Dir(place))
	}
	_, err := c.Dir.Lstat(place)
	isNew := errors.Is(err, fs.ErrNotExist)
	if isNew {
		_ = keepingTime(c.Dir, path.Dir(place), func() error { return c.Dir.WriteFile(place, nil, 0o644) })
	}
	own, isText := readText(c.Dir, place)
	own = c.resolver.removeFrom(own)
	if !isText || rewrite(c.Dir, place, strings.Join(c.resolver.lines, "")+own) != nil {
		return
	}
	c.Defer(func() error {
		text, _ := readText(c.Dir, place)
		left := c.resolver.removeFrom(text)
		if left != "" && left != own && strings.HasPrefix(place, "run/") {
			c.Warn("what a script added to /etc/resolv.conf is not in the image, since that leads to /" + place + ", and /run is emptied")
		}
		switch {
		case left == text:
			return nil
		case isNew && left == "":
			return removeUnnoticed(c.Dir, place)
		}
		return rewrite(c.Dir, place, left)
	})
}

// RemoveLentLines takes the host's lines out of the copies that programs have made
// of resolv.conf. A hidden copy is a package's backup, which nothing reads, and is removed.
func (s *Sandbox) RemoveLentLines() error {
	lent := s.resolver
	if lent == nil {
		return nil
	}
	s.resolver = nil
	root, err := os.OpenRoot(s.Root)
	if err != nil {
		return err
	}
	defer root.Close()
	return fs.WalkDir(os.DirFS(s.Root), ".", func(name string, entry fs.DirEntry, _ error) error {
		var st unix.Stat_t
		if entry == nil || !entry.Type().IsRegular() || unix.Lstat(s.Root+"/"+name, &st) != nil || time.Unix(st.Ctim.Unix()).Before(lent.since) {
			return nil //nolint:nilerr // there is no copy here
		}
		text, _ := readText(root, name)
		left := lent.removeFrom(text)
		switch {
		case left == text:
			return nil
		case strings.HasPrefix(entry.Name(), ".resolv"):
			return root.Remove(name)
		}
		return rewrite(root, name, left)
	})
}

// removeFrom returns text without the lent lines. One that a script has edited is
// the script's own, and loses only its mark.
func (l *lentResolver) removeFrom(text string) string {
	if !strings.Contains(text, lentEnd) || !slices.ContainsFunc(l.lines, func(line string) bool { return strings.Contains(text+"\n", line) }) {
		return text
	}
	var left strings.Builder
	for line := range strings.Lines(text) {
		// $(cat) takes the newline from the last line.
		if !slices.Contains(l.lines, strings.TrimSuffix(line, "\n")+"\n") {
			left.WriteString(strings.Replace(line, lentEnd+"\n", "\n", 1))
		}
	}
	return left.String()
}

// readText returns the content of name if that is a regular file with a short text.
func readText(root *os.Root, name string) (text string, ok bool) {
	if info, err := root.Lstat(name); err != nil || !info.Mode().IsRegular() || info.Size() > largestCopy {
		return "", false
	}
	content, err := root.ReadFile(name)
	if err != nil || bytes.IndexByte(content, 0) >= 0 {
		return "", false
	}
	return string(content), true
}

// rewrite gives a file another text, and keeps its inode and its time.
func rewrite(root *os.Root, name, text string) error {
	return keepingTime(root, name, func() error { return root.WriteFile(name, []byte(text), 0) })
}
