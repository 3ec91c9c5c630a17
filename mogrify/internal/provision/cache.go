package provision

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"os"
	"path"
	"path/filepath"
	"slices"

	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/mogrify/internal/rootcache"
	"mogrify/transform/tempfile"
)

// A cacheEntry is the place in the cache for the changes of one job. It is nil for a
// job whose changes are not kept.
type cacheEntry struct {
	*build
	job       *job
	cache     rootcache.Cache
	inputs    rootcache.Inputs
	sideFiles rootcache.Files // before the job
}

func (b *build) findInCache(j *job) *cacheEntry {
	usesHost := func(p program) bool { return j.Root.Stage == "post" && !gardenlinux.ExpectsBuilder(&p.Line) }
	switch {
	case b.CacheDir == "":
		return nil
	case j.Root.Stage == "early" && j.Programs[0].Line.Type == "script":
		// These are cheap, and by running them the packages need no key but the tree.
		return nil
	case slices.ContainsFunc(j.Programs, usesHost): // such a script is meant to read anything
		return nil
	}
	_ = os.MkdirAll(b.CacheDir, 0o777) // now, since it may lie in the repository
	e := &cacheEntry{build: b, job: j, cache: rootcache.Cache{Dir: b.CacheDir, Warn: b.Warn}}
	e.inputs = rootcache.Inputs{Stage: j.Root.Stage, Tree: j.Root.Tree, Settings: j.settings(), Files: e.inputFiles()}
	e.sideFiles = e.listSideFiles()
	return e
}

// settings returns what the programs of a job are told, but not where the files are.
func (j *job) settings() []string {
	settings := slices.Concat(j.Variables, []string{fmt.Sprint(j.Time, j.Root.OwnResolver, j.Repository.Dir != ""), j.Root.LocalMirror})
	for _, p := range j.Programs {
		line := p.Line.Clone()
		line.Escaped = true
		for _, name := range []string{"origin", "keyring", "timestamp"} {
			line.Delete(name)
		}
		if line.Type == "script" { // which can tell its own path
			line.Payload = cmp.Or(j.Repository.BuilderPath(p.File), p.File)
		}
		settings = append(settings, line.String())
	}
	return settings
}

// inputFiles describes the files that the lines name. Scripts can also read the
// whole repository, and find this program in it.
func (e *cacheEntry) inputFiles() rootcache.Files {
	e.hasher.Latest, e.hasher.Ignored = e.job.Time, e.ownFiles()
	files := rootcache.Files{}
	for i, p := range e.job.Programs {
		if p.File != "" {
			files[fmt.Sprintf("the file of %s line %d", p.Line.Type, i+1)] = e.hasher.Sum(p.File)
		}
	}
	if !e.hasRepository() {
		return files
	}
	if self, err := os.Executable(); err == nil {
		files["mogrify itself"] = e.hasher.Sum(self)
	}
	repository := e.job.Repository
	walk := rootcache.Walk{Follows: gardenlinux.IsFollowed, Skips: func(name string) bool {
		return name == gardenlinux.BuildFolder || name == ".git" || gardenlinux.IsForOutputs(name) || tempfile.Is(name)
	}}
	// Writing an output or editing an image script changes the time of its directory.
	walk.IsDated = func(name string) bool { return name != "." && path.Dir(name) != "features" }
	// The directory of --all is .build, under whatever name. If it is the top itself, all but the outputs counts.
	if build, err := os.Stat(repository.HostPath(gardenlinux.BuildFolder)); err == nil && !holds(repository.Build, repository.HostPath("features")) {
		e.hasher.Ignored = append(e.hasher.Ignored, build)
	}
	e.hasher.AddTree(files, ".", repository.Dir, walk)
	if repository.Features != "" {
		e.hasher.AddTree(files, "features", repository.Features, walk)
	}
	return files
}

func (e *cacheEntry) hasRepository() bool {
	return e.job.Programs[0].Line.Type == "script" && e.job.Repository.Dir != ""
}

// ownFiles returns the files and directories that this run writes.
func (e *cacheEntry) ownFiles() (infos []os.FileInfo) {
	for _, name := range slices.Concat(e.Outputs, []string{e.CacheDir, e.KeepRoot, "/dev/stdout", "/dev/stderr"}) {
		if info, err := os.Stat(name); err == nil {
			infos = append(infos, info)
		}
	}
	return infos
}

// holds reports whether the directory dir is or contains the path.
func holds(dir, path string) bool {
	rel, err := filepath.Rel(dir, path)
	return err == nil && filepath.IsLocal(rel)
}

// listSideFiles describes what is in /builder/.build. That folder is no part of a key,
// since each build adds to it. But the changes of a job are only as good as the files that
// the job found or left there, so those are stored beside them.
func (e *cacheEntry) listSideFiles() rootcache.Files {
	files := rootcache.Files{}
	if e.hasRepository() {
		hasher := rootcache.Hasher{Latest: math.MinInt64, Ignored: e.ownFiles(), Largest: gardenlinux.LargestSideFile}
		walk := rootcache.Walk{Follows: func(name string) bool { return name == "." }, Skips: tempfile.Is}
		hasher.AddTree(files, ".", e.job.Repository.HostPath(gardenlinux.BuildFolder), walk)
		delete(files, ".")
	}
	return files
}

// get returns the tar of the job's changes, or nil.
func (e *cacheEntry) get() *os.File {
	if e == nil || e.Refresh {
		return nil
	}
	return e.cache.Get(e.inputs.Key(), e.sideFiles)
}

// put stores the changes of the job, which has just run.
func (e *cacheEntry) put() {
	if e == nil {
		return
	}
	sideFiles := e.listSideFiles()
	// A large file that the job has not written is the artifact of another build.
	maps.DeleteFunc(sideFiles, func(name, description string) bool {
		return rootcache.IsLarge(description) && description == e.sideFiles[name]
	})
	var err error
	now := e.inputFiles()
	if name := cmp.Or(e.inputs.Files.FirstChange(now), now.FirstChange(e.inputs.Files)); name != "" {
		err = fmt.Errorf("%s has changed during the build", name)
	} else {
		err = e.cache.Put(e.inputs.Key(), e.job.Root.Changes, sideFiles)
	}
	if err != nil {
		e.Warn(fmt.Sprintf("the stage %s is not kept in the cache: %v", e.job.Root.Stage, err))
	}
}
