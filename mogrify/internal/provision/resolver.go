package provision

import (
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"
)

const (
	resolver = "etc/resolv.conf"
	// Each lent line ends in blanks that nobody would type. So it is told from
	// a script's own, in whatever the script makes of the file.
	lentEnd  = " \t \t"
	lentHead = "# The host's, while mogrify builds this image." + lentEnd + "\n"
)

// A loan is the host's resolv.conf in a root.
type loan struct {
	lent []string // its lines
	own  string   // the text that the root had
}

// lendResolver lets programs use the network as the host does. The host's lines
// go into the file that /etc/resolv.conf is or leads to, which often is that of
// a service that is not running. So a link stays, and so does a file's label.
func (v *visit) lendResolver(host []byte) {
	l := loan{lent: []string{lentHead}}
	for line := range strings.Lines(string(host)) {
		if text := strings.TrimSpace(line); text != "" {
			l.lent = append(l.lent, text+lentEnd+"\n")
		}
	}
	place := follow(v.root, resolver)
	if place != resolver {
		v.lendDir(path.Dir(place))
	}
	before, err := v.dir.Stat(place)
	if err == nil && !before.Mode().IsRegular() {
		return
	}
	own, _ := v.dir.ReadFile(place)
	l.own = string(own)
	if err := v.dir.WriteFile(place, []byte(strings.Join(l.lent, "")), 0o644); err != nil {
		return
	}
	v.undo = append(v.undo, func() error {
		added, stillLent := l.added(v, place)
		if added != "" && strings.HasPrefix(place, "run/") {
			v.warn("what a script added to /etc/resolv.conf is not in the image, since that leads to /" + place + ", and /run is emptied")
		}
		var err error
		switch {
		case !stillLent:
		case before == nil && added == "":
			err = v.dir.Remove(place)
		case added == "":
			err = errors.Join(v.dir.WriteFile(place, own, 0), v.dir.Chtimes(place, before.ModTime(), before.ModTime()))
		default:
			err = v.dir.WriteFile(place, l.with(added), 0)
		}
		return errors.Join(err, l.takeBackCopies(v))
	})
}

// takeBackCopies mends the copies that packages and scripts keep when they take
// the file over. A hidden one is a backup that nothing reads.
func (l *loan) takeBackCopies(v *visit) (err error) {
	for _, top := range []string{"etc", "run"} {
		_ = fs.WalkDir(v.dir.FS(), top, func(name string, _ fs.DirEntry, _ error) error {
			if !strings.Contains(name, "resolv") {
				return nil
			}
			added, isCopy := l.added(v, name)
			if isCopy && strings.HasPrefix(path.Base(name), ".") {
				err = errors.Join(err, v.dir.Remove(name))
			} else if isCopy {
				err = errors.Join(err, v.dir.WriteFile(name, l.with(added), 0))
			}
			return nil
		})
	}
	return err
}

// added returns the lines that a file has gained, if it stems from the loan.
func (l *loan) added(v *visit, name string) (added string, stems bool) {
	if info, err := v.dir.Lstat(name); err != nil || !info.Mode().IsRegular() {
		return "", false
	}
	now, _ := v.dir.ReadFile(name)
	for line := range strings.Lines(string(now)) {
		// $(cat) takes the newline from the last line.
		if !slices.Contains(l.lent, strings.TrimSuffix(line, "\n")+"\n") {
			added += strings.Replace(line, lentEnd, "", 1)
		}
	}
	return added, strings.Contains(string(now), lentEnd)
}

// with returns the root's own text and then more.
func (l *loan) with(more string) []byte {
	if l.own != "" && more != "" && !strings.HasSuffix(l.own, "\n") {
		more = "\n" + more
	}
	return []byte(l.own + more)
}
