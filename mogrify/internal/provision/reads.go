package provision

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// maxWatches keeps a repository that is somebody's home from costing minutes.
const maxWatches = 20000

// Reads are the files of the repository that scripts have opened. No script
// declares them, and a root in the cache is only as good as they are unchanged.
// All names are paths from /builder.
type reads struct {
	since   time.Time // a file that changes later may have been read before that
	watcher *watcher
	names   map[int][]string // of each watch
	top     int              // the watch on the /builder of the script at hand
	skipped []string         // directories of the host that are no input
	opened  map[string]bool
	scripts []string // the host's paths of those that ran
	earlier record   // of the checkpoint that the build started from
	err     error    // why opened may lack some
}

// watch notes that a script is about to run.
func (w *worker) watch(script string, asBuilder bool) {
	r := &w.reads
	r.scripts = append(r.scripts, script)
	if w.CacheDir == "" || w.setting("builder.dir") == "" {
		return
	}
	if r.opened == nil {
		r.opened, r.names = map[string]bool{}, map[int][]string{}
		for _, dir := range []string{w.CacheDir, w.Scratch, w.root} {
			dir, _ = filepath.Abs(dir)
			r.skipped = append(r.skipped, dir)
		}
		r.watcher, r.err = newWatcher()
		for _, top := range []string{buildFolder, "features", "."} {
			r.watchTree(w.inRepository(top), top)
		}
	}
	// Only the builder's /builder shows whether it is listed.
	if text, _ := os.ReadFile(script); !asBuilder && bytes.Contains(text, []byte("/builder")) {
		r.opened["."] = true
	}
}

func inBuild(name string) bool { return strings.HasPrefix(name+"/", buildFolder+"/") }

// watchTree watches a file or a directory of the host, and all that is below it.
func (r *reads) watchTree(host, name string) {
	if r.err != nil || slices.Contains(r.skipped, host) {
		return
	}
	events := uint32(opens)
	if inBuild(name) {
		events |= arrivals
	}
	id, err := r.watcher.add(host, events)
	switch {
	case errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission):
		return
	case err != nil:
		r.err = fmt.Errorf("inotify: %w", err)
		return
	case len(r.names) > maxWatches:
		r.err = fmt.Errorf("the repository has more than %d directories", maxWatches)
		return
	case slices.Contains(r.names[id], name):
		return
	}
	r.names[id] = append(r.names[id], name)
	if len(r.names[id]) > 1 {
		return
	}
	entries, _ := os.ReadDir(host)
	for _, e := range entries {
		below := filepath.Join(host, e.Name())
		info, err := os.Stat(below)
		if err != nil || name == "." && (e.Name() == "features" || e.Name() == buildFolder) {
			continue
		}
		// Deeper links to directories are those of file.include, which are meant for the image.
		leadsOn := e.Type() == fs.ModeSymlink && (info.Mode().IsRegular() || info.IsDir() && !strings.Contains(name, "file.include"))
		if e.IsDir() || leadsOn {
			r.watchTree(below, path.Join(name, e.Name()))
		}
	}
}

// watchTop watches the directory that stands in for the repository's top.
func (r *reads) watchTop(at string) {
	if r.opened != nil && r.err == nil {
		r.top, r.err = r.watcher.add(at, listings)
	}
}

// wrote notes that scripts have made a directory that could not be watched.
func (r *reads) wrote(host, name string) {
	if r.opened == nil {
		return
	}
	_ = fs.WalkDir(os.DirFS(host), ".", func(below string, _ fs.DirEntry, _ error) error {
		r.opened[path.Join(name, below)] = true
		return nil
	})
	delete(r.opened, name) // whose other entries come and go
	r.watchTree(host, name)
}

// during notes what is opened while run runs.
func (r *reads) during(run func() error) error {
	if r.opened == nil || r.err != nil {
		return run()
	}
	_ = r.watcher.drain(func(int, string) {}) // what the worker itself has opened
	done := make(chan error)
	go func() { done <- run() }()
	tick := time.NewTicker(20 * time.Millisecond)
	defer tick.Stop()
	for {
		select {
		case err := <-done:
			r.err = cmp.Or(r.watcher.drain(r.note), r.err)
			return err
		case <-tick.C:
			r.err = cmp.Or(r.watcher.drain(r.note), r.err)
		}
	}
}

func (r *reads) note(watch int, entry string) {
	if watch == r.top && entry == "" {
		r.opened["."] = true
	}
	for _, dir := range r.names[watch] {
		// Scripts never see the real top, so it is another program that lists it.
		if name := path.Join(dir, entry); name != "." {
			r.opened[name] = true
		}
	}
}
