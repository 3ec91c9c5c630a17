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

// Programs in the root need the host's name servers. So the lines of the host's
// resolv.conf are added to the root's own file during a session, and removed afterwards.
// A bind mount would be simpler, but scripts and packages replace that file, and a mount
// point cannot be replaced.

const (
	// ResolvConf is the path of the DNS settings, relative to a root.
	ResolvConf = "etc/resolv.conf"

	// hostLineMark ends each added line. Nobody would type these blanks, so the host's
	// lines can be told from a script's own lines wherever the script copies them.
	hostLineMark = " \t \t"

	// hostHeader is the comment before the added lines.
	hostHeader = "# The host's, while mogrify builds this image." + hostLineMark + "\n"

	// maxTextSize is the size of the largest file that is searched for added lines.
	maxTextSize = 1 << 20
)

// A hostResolvConf is the host's resolv.conf in the form in which it is added to the root.
type hostResolvConf struct {
	lines     []string // hostHeader, and then the host's lines with their marks
	isNewFile bool     // whether the root had no file of its own to add the lines to
}

func newHostResolvConf(hostText string) *hostResolvConf {
	h := &hostResolvConf{lines: []string{hostHeader}}
	for line := range strings.Lines(hostText) {
		if text := strings.TrimSpace(line); text != "" {
			h.lines = append(h.lines, text+hostLineMark+"\n")
		}
	}
	return h
}

// HasNameserver reports whether the root's own resolv.conf names a server.
func (c *ChrootSession) HasNameserver() bool {
	own, _ := readText(c.Dir, resolveInRoot(c.Root, ResolvConf)) // A missing file gives "".
	return slices.ContainsFunc(strings.Split(own, "\n"), func(line string) bool {
		return strings.HasPrefix(line, "nameserver") && !strings.HasSuffix(line, hostLineMark)
	})
}

// AddHostResolvConf lets programs use the host's name servers until the session ends.
func (c *ChrootSession) AddHostResolvConf() {
	if hostText, err := os.ReadFile("/" + ResolvConf); err == nil && c.err == nil {
		c.addResolvConf(string(hostText))
	}
}

// addResolvConf puts the host's lines at the start of the root's /etc/resolv.conf, which keeps its own
// lines and its xattrs. If /etc/resolv.conf is a symbolic link, the lines go into the link's target. The
// target is often missing, because it belongs to a service that is not running, and is then made for the
// session.
func (c *ChrootSession) addResolvConf(hostText string) {
	c.recordFirstAddition()
	if c.hostResolvConf == nil {
		c.hostResolvConf = newHostResolvConf(hostText)
	}
	name := resolveInRoot(c.Root, ResolvConf)
	if name != ResolvConf {
		c.addTempDir(path.Dir(name))
	}
	_, err := c.Dir.Lstat(name)
	isNew := errors.Is(err, fs.ErrNotExist)
	if isNew {
		c.hostResolvConf.isNewFile = true
		// If the file cannot be made, readText fails below, and nothing is added.
		_ = preserveModTime(c.Dir, path.Dir(name), func() error { return c.Dir.WriteFile(name, nil, 0o644) })
	}
	own, isText := readText(c.Dir, name)
	if !isText {
		return
	}
	// An earlier script may have put a copy of the host's lines here.
	own = c.hostResolvConf.removeFrom(own)
	if err := rewrite(c.Dir, name, strings.Join(c.hostResolvConf.lines, "")+own); err != nil {
		return
	}
	c.Defer(func() error {
		text, _ := readText(c.Dir, name) // A file that is gone or no longer text gives "", and is left alone.
		remaining := c.hostResolvConf.removeFrom(text)
		if remaining != "" && remaining != own && strings.HasPrefix(name, "run/") {
			c.Warn("what a script added to /etc/resolv.conf is not in the image, " +
				"since that is a link to /" + name + ", and /run is emptied")
		}
		switch {
		case remaining == text:
			return nil
		case isNew && remaining == "":
			return removeKeepingDirTime(c.Dir, name)
		}
		return rewrite(c.Dir, name, remaining)
	})
}

// removeFrom returns text without the host's lines.
//
// A line is removed if it has the same words as one of the host's lines, and ends in hostLineMark.
// A script may have trimmed the marks, so after each hostHeader, the first copy of each host line
// is removed even without a mark. A second unmarked copy is the script's own, and stays.
// A line whose words a script has changed stays too. It loses its mark, unless text has no line to remove.
func (h *hostResolvConf) removeFrom(text string) string {
	header := normalizeSpace(hostHeader)
	if !strings.Contains(text, hostLineMark) && !strings.Contains(text, header) {
		return text
	}
	var hostLines []string
	for _, line := range h.lines {
		hostLines = append(hostLines, normalizeSpace(line))
	}
	var expected []string // the host's lines that have not appeared since the last header
	var remaining strings.Builder
	foundHostLine := false
	for line := range strings.Lines(text) {
		words := normalizeSpace(line)
		if words == header {
			expected = slices.Clone(hostLines)
		}
		i := slices.Index(expected, words)
		isExpected := i >= 0
		if isExpected {
			expected = slices.Delete(expected, i, i+1)
		}
		// The last line may have no newline, since a shell's $(cat) drops it.
		isMarked := strings.HasSuffix(strings.TrimSuffix(line, "\n"), hostLineMark)
		if isExpected || isMarked && slices.Contains(hostLines, words) {
			foundHostLine = true
		} else {
			remaining.WriteString(strings.Replace(line, hostLineMark+"\n", "\n", 1))
		}
	}
	if !foundHostLine {
		return text
	}
	return remaining.String()
}

// normalizeSpace returns the words of a line, separated by single spaces.
func normalizeSpace(line string) string { return strings.Join(strings.Fields(line), " ") }

// readText returns the content of a regular file that has at most maxTextSize bytes and no
// NUL byte. For anything else, ok is false.
func readText(root *os.Root, name string) (text string, ok bool) {
	if info, err := root.Lstat(name); err != nil || !info.Mode().IsRegular() || info.Size() > maxTextSize {
		return "", false
	}
	content, err := root.ReadFile(name)
	if err != nil || bytes.IndexByte(content, 0) >= 0 {
		return "", false
	}
	return string(content), true
}

// rewrite replaces the text of an existing file, and keeps its inode and its modification time.
func rewrite(root *os.Root, name, text string) error {
	// The mode 0 is not used, since the file exists.
	return preserveModTime(root, name, func() error { return root.WriteFile(name, []byte(text), 0) })
}
