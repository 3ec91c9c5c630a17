package provision

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/plan"
)

// fingerprint writes what the result of a line depends on, as far as that is known.
func (w *worker) fingerprint(h io.Writer, a lexer.Action) (err error) {
	var content []byte
	switch a.Type {
	case "bootstrap":
		content, err = w.keyring(&a)
	case "file":
		if a.Payload == lexer.NoPayload {
			a.Payload = a.Get("path")
		}
		_, content, err = w.readPayload(a.Payload)
	case "package":
		if path, _ := w.findDeb(a.Get("name")); path != "" {
			content = []byte(digest(path))
		}
	case "script":
		var path string
		path, content, err = w.readPayload(a.Payload)
		if err == nil {
			w.fingerprintMentions(h, path, content)
		}
	}
	err = a.Origin().Wrap(err)
	// Not where things are, nor the time, which often is that of the last commit.
	for _, name := range []string{"origin", "keyring", "timestamp", "feature", "surroundings"} {
		a.Delete(name)
	}
	a.Payload, a.Escaped = "", true
	_, _ = fmt.Fprintf(h, "%s %x\n", a, sha256.Sum256(content))
	return err
}

// fingerprintSettings covers what a step takes from outside its line. It writes
// nothing for a step that takes nothing, whose key older releases share.
func (w *worker) fingerprintSettings(h io.Writer, s *plan.Step) {
	if s.Rule != nil && strings.Contains(s.Rule.Text, "tailsize") {
		_, _ = fmt.Fprintln(h, "block size", w.BlockSize)
	}
	if s.Provisions() {
		// The user's own may be meant for apt or a package's script, whose text is not at hand.
		for _, variable := range w.variables() {
			if !strings.HasPrefix(variable, "BUILDER_") && !strings.HasPrefix(variable, "TEMPFS_SIZE=") {
				_, _ = fmt.Fprintf(h, "%q\n", variable)
			}
		}
	}
}

// fingerprintNames covers the user and group lines, by which entries and rules get their ids.
func (w *worker) fingerprintNames(h io.Writer) {
	for i := range w.Lines {
		if a := w.Lines[i].Clone(); a.Type == "user" || a.Type == "group" {
			a.Delete("origin")
			_, _ = fmt.Fprintln(h, escaped(&a))
		}
	}
}

func (w *worker) readPayload(name string) (path string, content []byte, err error) {
	file, err := w.store.Find(name)
	if err != nil {
		return "", nil, err
	}
	content, err = os.ReadFile(file.HostPath())
	return file.HostPath(), content, err
}

// fingerprintMentions covers the variables, and the files beside a script, whose
// names are in its text.
func (w *worker) fingerprintMentions(h io.Writer, path string, script []byte) {
	for _, variable := range w.variables() {
		if name, _, _ := strings.Cut(variable, "="); bytes.Contains(script, []byte(name)) {
			_, _ = fmt.Fprintf(h, "%q\n", variable)
		}
	}
	folder := os.DirFS(filepath.Dir(path))
	entries, _ := fs.ReadDir(folder, ".")
	for _, e := range entries {
		if !bytes.Contains(script, []byte("/"+e.Name())) {
			continue
		}
		_ = fs.WalkDir(folder, e.Name(), func(name string, _ fs.DirEntry, _ error) error {
			var content []byte
			if info, err := fs.Stat(folder, name); err == nil && info.Mode().IsRegular() {
				content, _ = fs.ReadFile(folder, name)
			}
			_, _ = fmt.Fprintf(h, "%q %x\n", name, sha256.Sum256(content))
			return nil
		})
	}
}
