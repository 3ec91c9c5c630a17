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

// A cacheEntry is the place in the cache for the changes of one job. A nil *cacheEntry
// stands for a job that is not cached: the method get finds nothing, and the method put does nothing.
type cacheEntry struct {
	*build
	job       *job
	cache     rootcache.Cache
	key       string
	keyFiles  rootcache.Files // the host's files as the key describes them; see [cacheEntry.inputFiles]
	sideFiles rootcache.Files // the files in /builder/.build before the job; see [cacheEntry.listSideFiles]
}

// newCacheEntry collects the inputs of a job for its key. It returns nil if the job is not cached.
func (b *build) newCacheEntry(j *job) *cacheEntry {
	// A post script runs on the host. It sees the host's own files unless it asks for the builder's environment.
	usesHost := func(p program) bool { return j.Root.Stage == "post" && !gardenlinux.ExpectsBuilder(&p.Line) }
	switch {
	case b.CacheDir == "":
		return nil
	case j.Root.Stage == "early" && j.Programs[0].Line.Type == "script":
		// Early scripts are cheap, so they always run. The key of the packages then depends
		// on the tree that these scripts leave, and not on all that they could have read.
		return nil
	case slices.ContainsFunc(j.Programs, usesHost):
		// Such a script may read any file of the host, so no key can cover its inputs.
		return nil
	}
	// Make the cache's directory now. It may lie in the repository, and the key can leave it out only if it exists.
	_ = os.MkdirAll(b.CacheDir, 0o777) // If this fails, [cacheEntry.put] fails too, and warns.
	e := &cacheEntry{build: b, job: j, cache: rootcache.Cache{Dir: b.CacheDir, Warn: b.Warn}}
	e.keyFiles = e.inputFiles()
	inputs := rootcache.Inputs{Stage: j.Root.Stage, Tree: j.Root.Tree, Settings: j.settings(), Files: e.keyFiles}
	e.key = inputs.Key()
	e.sideFiles = e.listSideFiles()
	return e
}

// settings returns the variables, options and lines of a job, as text for the cache key. It leaves out
// three attributes of the lines: origin does not affect the result, and the key has the keyring's
// content in place of keyring, and the job's time in place of timestamp.
func (j *job) settings() []string {
	hasRepository := j.Repository.Dir != ""
	settings := slices.Clone(j.Variables)
	settings = append(settings, fmt.Sprint(j.Time, j.Root.OwnResolver, hasRepository), j.Root.LocalMirror)
	for _, p := range j.Programs {
		line := p.Line.Clone()
		line.Escaped = true // Percent escapes keep the text unambiguous, whatever bytes the values have.
		for _, name := range []string{"origin", "keyring", "timestamp"} {
			line.Delete(name)
		}
		if line.Type == "script" { // A script can see its own path in $0.
			line.Payload = cmp.Or(j.Repository.BuilderPath(p.File), p.File)
		}
		settings = append(settings, line.String())
	}
	return settings
}

// inputFiles describes the host's files that the job's programs can read. These are the files
// that the lines name and, for scripts, the whole repository.
func (e *cacheEntry) inputFiles() rootcache.Files {
	e.hasher.BuildTime = e.job.Time
	e.hasher.Ignored = e.outputFiles()
	files := rootcache.Files{}
	for i, p := range e.job.Programs {
		if p.File != "" {
			files[fmt.Sprintf("the file of %s line %d", p.Line.Type, i+1)] = e.hasher.Sum(p.File)
		}
	}
	if e.readsRepository() {
		e.addRepository(files)
	}
	return files
}

// addRepository adds a description of each file that scripts can read in /builder, apart from those in .build.
func (e *cacheEntry) addRepository(files rootcache.Files) {
	// Scripts find this executable in /builder/image.d.
	if self, err := os.Executable(); err == nil {
		files["mogrify itself"] = e.hasher.Sum(self)
	}
	repository := e.job.Repository
	walk := rootcache.WalkOptions{
		Follows: gardenlinux.IsFollowed,
		Skips: func(name string) bool {
			return name == gardenlinux.BuildFolder || name == ".git" ||
				gardenlinux.DescribesOutputs(name) || tempfile.Is(name)
		},
		// Writing an output changes the time of the top directory, and editing an image script
		// changes the time of its feature's directory. Neither should change the key.
		CountsDirTime: func(name string) bool { return name != "." && path.Dir(name) != "features" },
	}
	// The output directory of emit --all serves as .build, and is left out whatever its name. But if
	// that directory contains the features, only the outputs in it are left out.
	buildDir, err := os.Stat(repository.HostPath(gardenlinux.BuildFolder))
	if err == nil && !containsPath(repository.Build, repository.HostPath("features")) {
		e.hasher.Ignored = append(e.hasher.Ignored, buildDir)
	}
	e.hasher.AddTree(files, ".", repository.Dir, walk)
	if repository.Features != "" {
		e.hasher.AddTree(files, "features", repository.Features, walk)
	}
}

// readsRepository reports whether the job runs scripts that have a repository at /builder.
func (e *cacheEntry) readsRepository() bool {
	return e.job.Programs[0].Line.Type == "script" && e.job.Repository.Dir != ""
}

// outputFiles returns the files and directories that this run writes.
func (e *cacheEntry) outputFiles() (infos []os.FileInfo) {
	for _, name := range slices.Concat(e.Outputs, []string{e.CacheDir, e.KeepRoot, "/dev/stdout", "/dev/stderr"}) {
		if info, err := os.Stat(name); err == nil {
			infos = append(infos, info)
		}
	}
	return infos
}

// containsPath reports whether path is the directory dir or lies below it.
func containsPath(dir, path string) bool {
	rel, err := filepath.Rel(dir, path)
	return err == nil && filepath.IsLocal(rel)
}

// listSideFiles describes the files in /builder/.build. That folder is not part of the key,
// since each build adds to it. But a job's changes are valid only while the files that the job
// found or left there are unchanged, so their descriptions are stored with the changes.
func (e *cacheEntry) listSideFiles() rootcache.Files {
	files := rootcache.Files{}
	if e.readsRepository() {
		hasher := rootcache.Hasher{
			BuildTime:     math.MinInt64, // All modification times count as equal.
			Ignored:       e.outputFiles(),
			MaxHashedSize: gardenlinux.MaxCopiedSideFile,
		}
		walk := rootcache.WalkOptions{Follows: func(name string) bool { return name == "." }, Skips: tempfile.Is}
		hasher.AddTree(files, ".", e.job.Repository.HostPath(gardenlinux.BuildFolder), walk)
		delete(files, ".")
	}
	return files
}

// get opens the cached tar of the job's changes, or returns nil.
func (e *cacheEntry) get() *os.File {
	if e == nil || e.Refresh {
		return nil
	}
	return e.cache.Get(e.key, e.sideFiles)
}

// put stores the changes of the job, which has just run. A failure is only a warning.
func (e *cacheEntry) put() {
	if e == nil {
		return
	}
	sideFiles := e.listSideFiles()
	// A large file that the job has not written is the artifact of another build, so the cached
	// changes must not depend on it.
	maps.DeleteFunc(sideFiles, func(name, description string) bool {
		return rootcache.IsLarge(description) && description == e.sideFiles[name]
	})
	// If an input changed while the job ran, the key may not describe what the programs read.
	var err error
	now := e.inputFiles()
	if name := cmp.Or(e.keyFiles.FirstChange(now), now.FirstChange(e.keyFiles)); name != "" {
		err = fmt.Errorf("%s has changed during the build", name)
	} else {
		err = e.cache.Put(e.key, e.job.Root.Changes, sideFiles)
	}
	if err != nil {
		e.Warn(fmt.Sprintf("the stage %s is not kept in the cache: %v", e.job.Root.Stage, err))
	}
}
