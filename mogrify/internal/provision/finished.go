package provision

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/plan"
)

// The finished root is kept too, so that an image script which fails costs only
// its own time. Unlike a checkpoint's, its key leaves out nothing that is known.

func (w *worker) finishedRoots() shelf {
	return shelf{worker: w, dir: filepath.Join(w.CacheDir, "finished-1"), room: 4, needsRecord: true}
}

// finishedKey returns "" if the root is not to be kept: because no script is
// saved by that, or because there is no telling what a step depends on.
func (w *worker) finishedKey(steps []plan.Step) string {
	isLateScript := func(s plan.Step) bool { return s.Line.Type == "script" && s.Turn.Stage > plan.Turn("packages").Stage }
	self, err := os.Executable()
	if w.CacheDir == "" || w.HostNames || err != nil || !slices.ContainsFunc(steps, isLateScript) || slices.ContainsFunc(steps, usesHost) {
		return ""
	}
	h := sha256.New()
	_, _ = fmt.Fprintln(h, digest(self), w.newest, w.WarnUnused)
	digests := map[string]string{"": ""}
	for i := range w.Lines {
		a := w.Lines[i].Clone()
		if a.Type == "rule" {
			_, _ = fmt.Fprintln(h, w.BlockSize)
		} else {
			a.Delete("origin") // which only the warnings about a rule name
		}
		file := w.inputOf(&a)
		if digests[file] == "" && file != "" {
			digests[file] = digest(file)
		}
		_, _ = fmt.Fprintln(h, escaped(&a), digests[file])
	}
	if w.setting("builder.dir") != "" {
		outline(h, w.inRepository("features"))
		outline(h, w.inRepository("cert"))
	}
	return fmt.Sprintf("%x", h.Sum(nil))[:keyDigits]
}

// usesHost reports whether a step runs a program that was written for any use of the host's files.
func usesHost(s plan.Step) bool {
	return s.Rule != nil && s.Rule.RunsPrograms() || s.Line.Get("payload.command") != "" ||
		s.Line.Type == "script" && s.Turn.Name() == "post" && !forBuilder(&s.Line)
}

// inputOf returns the host's path of the file that a line names, or "".
func (w *worker) inputOf(a *lexer.Action) string {
	name := cmp.Or(a.Get("archive"), a.Payload)
	switch {
	case a.Type == "package":
		deb, _ := w.findDeb(a.Get("name"))
		return deb
	case a.Type == "bootstrap":
		name = cmp.Or(a.Get("keyring"), defaultKeyring)
	case name == lexer.NoPayload:
		name = a.Get("path")
	}
	file, err := w.store.Find(name)
	if err != nil {
		return ""
	}
	return file.HostPath()
}

// outline writes which files there are in dir, since a script can test for one
// without opening it. The image and convert scripts, and what an editor leaves
// beside them, are what gets changed between two tries.
func outline(h io.Writer, dir string) {
	_ = fs.WalkDir(os.DirFS(dir), ".", func(name string, _ fs.DirEntry, _ error) error {
		verb, _, _ := strings.Cut(strings.Trim(path.Base(name), ".#~"), ".")
		if strings.Count(name, "/") != 1 || verb != "image" && verb != "convert" {
			target, _ := os.Readlink(filepath.Join(dir, name))
			_, _ = fmt.Fprintf(h, "%q %s %q\n", name, mode(filepath.Join(dir, name)), target)
		}
		return nil
	})
}

// restoreFinished reports whether the cache has given the job its tar.
func (w *worker) restoreFinished(key string) bool {
	roots := w.finishedRoots()
	if w.Refresh && w.CacheDir != "" {
		removeRoots(roots.stored("")) // any of them may hold the old packages
	}
	if key == "" || w.Trace || w.KeepRoot != "" {
		return false
	}
	err := w.timed("finished root from the cache", func() error {
		path, rec := roots.find(key)
		if path == "" {
			return fs.ErrNotExist
		}
		for _, text := range rec.Warnings {
			w.parent.warn(text)
		}
		return copyFile(path, w.Tar)
	})
	return err == nil
}

func (w *worker) saveFinished(key string, steps []plan.Step) {
	if key == "" {
		return
	}
	rec, err := w.record()
	rec.Warnings = w.warnings
	switch {
	case err != nil:
	case w.reads.err != nil:
		err = fmt.Errorf("there is no telling what its scripts have read: %w", w.reads.err)
	case w.finishedKey(steps) != key:
		err = errors.New("its files have changed during the build")
	default:
		err = w.finishedRoots().put(key, &rec, func(path string) error { return copyFile(w.Tar, path) })
	}
	if err != nil {
		w.parent.warn("the finished root is not kept in the cache: " + err.Error())
	}
}

func copyFile(from, to string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.Create(to)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Close())
}
