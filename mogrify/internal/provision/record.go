package provision

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// longestScript is the size above which a file is not searched for what it mentions.
const longestScript = 1 << 20

// A record is what a root in the cache depends on, besides its key.
type record struct {
	Opened    map[string]string // the digest of each file, and of the names in each directory
	Named     map[string]string // the mode of each path that a script spells out, and may have tested
	Variables map[string]string // those that a script, or a file that it has opened, spells out
	Warnings  []string
}

// record returns the record of the root as it is now.
func (w *worker) record() (record, error) {
	r := &w.reads
	rec := record{Opened: map[string]string{}, Named: map[string]string{}, Variables: map[string]string{}}
	texts := slices.Clone(r.scripts)
	for _, name := range slices.Sorted(maps.Keys(r.opened)) {
		host := w.inRepository(name)
		if !inBuild(name) && changedSince(host, r.since) {
			return rec, fmt.Errorf("%s has changed during the build", host)
		}
		rec.Opened[name] = digest(host)
		texts = append(texts, host)
	}
	for _, host := range texts {
		w.addMentions(&rec, host)
	}
	maps.Copy(rec.Named, r.earlier.Named)
	maps.Copy(rec.Variables, r.earlier.Variables)
	for name, sum := range r.earlier.Opened {
		if !inBuild(name) || rec.Opened[name] == "" {
			rec.Opened[name] = sum
		}
	}
	return rec, nil
}

// addMentions adds the variables and the paths below /builder in a file's text.
func (w *worker) addMentions(rec *record, host string) {
	if info, err := os.Stat(host); err != nil || !info.Mode().IsRegular() || info.Size() > longestScript {
		return
	}
	text, _ := os.ReadFile(host)
	for _, variable := range w.variables() {
		if name, value, _ := strings.Cut(variable, "="); bytes.Contains(text, []byte(name)) {
			rec.Variables[name] = value
		}
	}
	if w.setting("builder.dir") == "" {
		return
	}
	for _, rest := range strings.Split(string(text), "/builder/")[1:] {
		end := len(rest) - len(strings.TrimLeft(rest, alphanumeric+"/._+~-"))
		if name := path.Clean(rest[:end]); name != buildFolder {
			rec.Named[name] = mode(w.inRepository(name))
		}
	}
}

// holds reports whether all that a record names is still as it was.
func (w *worker) holds(rec *record) bool {
	values := map[string]string{}
	for _, variable := range w.variables() {
		name, value, _ := strings.Cut(variable, "=")
		values[name] = value
	}
	same := func(then map[string]string, now func(name string) string) bool {
		return !slices.ContainsFunc(slices.Collect(maps.Keys(then)), func(name string) bool { return now(name) != then[name] })
	}
	return same(rec.Variables, func(name string) string { return values[name] }) &&
		same(rec.Named, func(name string) string { return mode(w.inRepository(name)) }) &&
		same(rec.Opened, func(name string) string { return digest(w.inRepository(name)) })
}

// mode describes a file as far as a shell's test sees it, or is "none".
func mode(host string) string {
	info, err := os.Stat(host)
	if err != nil {
		return "none"
	}
	return fmt.Sprint(info.Mode(), !info.IsDir() && info.Size() > 0)
}

// digest describes a file with its content, and a directory with its names.
func digest(host string) string {
	sum := ""
	if info, err := os.Stat(host); err == nil && info.Mode().IsRegular() {
		sum, _ = sumFile(host)
	} else if err == nil && info.IsDir() {
		entries, _ := os.ReadDir(host)
		h := sha256.New()
		for _, e := range entries {
			_, _ = fmt.Fprintf(h, "%q %s\n", e.Name(), mode(path.Join(host, e.Name())))
		}
		sum = fmt.Sprintf("%x", h.Sum(nil))
	}
	return mode(host) + " " + sum
}

func changedSince(host string, t time.Time) bool {
	var st unix.Stat_t
	return unix.Stat(host, &st) != nil || time.Unix(st.Ctim.Unix()).After(t)
}
