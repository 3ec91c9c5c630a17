package sandbox

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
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
	lines     []string
	isNewFile bool // the root had no file of its own to put them in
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
	c.noteLending()
	if c.resolver == nil {
		c.resolver = &lentResolver{lines: []string{lentHead}}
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
		c.resolver.isNewFile = true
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

// removeFrom returns text without the lent lines. It knows them by their mark, or
// by the comment before them if a script has trimmed the marks. A line whose words
// a script has changed is the script's own, and loses only its mark.
func (l *lentResolver) removeFrom(text string) string {
	if !strings.Contains(text, lentEnd) && !strings.Contains(text, squeeze(lentHead)) {
		return text
	}
	var lent, expected []string
	for _, line := range l.lines {
		lent = append(lent, squeeze(line))
	}
	var left strings.Builder
	isCopy := false
	for line := range strings.Lines(text) {
		words := squeeze(line)
		if words == lent[0] {
			expected = slices.Clone(lent)
		}
		i := slices.Index(expected, words)
		if i >= 0 {
			expected = slices.Delete(expected, i, i+1)
		}
		// $(cat) takes the newline from the last line.
		isMarked := strings.HasSuffix(strings.TrimSuffix(line, "\n"), lentEnd)
		if i >= 0 || isMarked && slices.Contains(lent, words) {
			isCopy = true
		} else {
			left.WriteString(strings.Replace(line, lentEnd+"\n", "\n", 1))
		}
	}
	if !isCopy {
		return text
	}
	return left.String()
}

// squeeze returns the words of a line with one space between each two.
func squeeze(line string) string { return strings.Join(strings.Fields(line), " ") }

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
