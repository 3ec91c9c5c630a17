package provision

import (
	"errors"
	"os"
	"path/filepath"
	"strings"

	"mogrify/lexer"
)

// The functions here make /builder, which is the same in the root and outside it.

const (
	buildFolder = ".build"
	toolFolder  = "image.d"
)

// forBuilder reports whether a line's script expects what the Garden Linux builder gives it.
func forBuilder(a *lexer.Action) bool { return a.Get("surroundings") == "builder" }

// inRepository returns the host's path of a name below /builder.
func (j *Job) inRepository(name string) string {
	top, rest, _ := strings.Cut(name, "/")
	switch {
	case top == "features" && j.setting("builder.features") != "":
		return filepath.Join(j.folder("builder.features"), rest)
	case top == buildFolder && j.BuildDir != "":
		path, _ := filepath.Abs(filepath.Join(j.BuildDir, rest))
		return path
	}
	return filepath.Join(j.folder("builder.dir"), name)
}

// atBuilder returns the path below /builder at which a program whose root is root
// sees a file of the host, or "". A link may lead out of what is mounted.
func (j *Job) atBuilder(root, path string) string {
	if j.setting("builder.dir") == "" {
		return ""
	}
	for _, top := range []string{"features", buildFolder, "."} {
		rel, err := filepath.Rel(j.inRepository(top), path)
		seen := filepath.Join("/builder", top, rel)
		if err == nil && filepath.IsLocal(rel) && leadsSomewhere(root, seen) {
			return seen
		}
	}
	return ""
}

// mountPlainRepository shows the repository, read-only, with the feature folder
// as "features" whatever it is called.
func (w *worker) mountPlainRepository(at string) error {
	repository, features := w.folder("builder.dir"), w.folder("builder.features")
	if features == "" {
		return bindReadOnly(repository, at)
	}
	if err := mirrorEntries(repository, at, bindReadOnly, false, "features"); err != nil {
		return err
	}
	return mirror(features, at+"/features", bindReadOnly)
}

// mountBuilder shows the repository as the builder does: with its programs, and
// with the directory build as the one place to write to.
func (w *worker) mountBuilder(at, build string) error {
	if err := mirrorEntries(w.folder("builder.dir"), at, bindReadOnly, true, "features", buildFolder, toolFolder); err != nil {
		return err
	}
	err := errors.Join(
		mirror(w.inRepository("features"), at+"/features", bindReadOnly),
		mirror(build, filepath.Join(at, buildFolder), bind),
		w.mountTools(filepath.Join(at, toolFolder)),
	)
	if err != nil {
		return err
	}
	w.reads.watchTop(at)
	return seal(at)
}

// mountTools shows this program under the names of the builder's. Those that a
// repository has in a folder of that name come first.
func (w *worker) mountTools(at string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	if err := os.Mkdir(at, 0o755); err != nil {
		return err
	}
	tools := map[string]string{"makedisk": self, "uuid_hash": self}
	own, _ := os.ReadDir(w.inRepository(toolFolder))
	for _, e := range own {
		tools[e.Name()] = w.inRepository(toolFolder + "/" + e.Name())
	}
	for name, path := range tools {
		if err := mirror(path, filepath.Join(at, name), bindReadOnly); err != nil {
			return err
		}
	}
	return nil
}

// mountRepository gives the root its /builder, if the stream has a repository.
func (v *visit) mountRepository(asBuilder bool) {
	switch {
	case v.err != nil || v.setting("builder.dir") == "":
	case asBuilder:
		var build string
		var keep func() error
		build, keep, v.err = v.openBuild()
		v.undo = append(v.undo, keep)
		v.mount("builder", func(at string) error { return v.mountBuilder(at, build) })
	default:
		v.mount("builder", v.mountPlainRepository)
	}
}
