// Package provision runs the lines that need real programs: bootstrap, package, script
// and artifact. A [Runner] starts a worker in a sandbox, where [Work] does what the
// runner asks. Start reading at [Runner.Build]. It keeps the tree in the runner's process,
// gives the worker a working copy for each stage, and applies what the programs changed.
package provision

import (
	"bufio"
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/mogrify/internal/payload"
	"mogrify/mogrify/internal/sandbox"
	"mogrify/mogrify/internal/workcopy"
	"mogrify/transform/tree"
)

// A Runner runs the programs of one stream.
type Runner struct {
	Worker   []string       // a command line that leads to [Work]; the default runs mogrify
	Store    *payload.Store // finds scripts, keyrings and packages
	Settings []lexer.Action // the set lines
	Epoch    *int64         // SOURCE_DATE_EPOCH, if there is one

	BuildDir string // what scripts see as /builder/.build; the default is the repository's
	KeepRoot string // a directory for the root, which is otherwise in memory
	CacheDir string
	Refresh  bool     // take no root from the cache
	Outputs  []string // the files that this run writes, which are no inputs of its scripts

	Quiet  bool // print neither the stages nor what programs say
	Stderr io.Writer
	Warn   func(message string)
}

// setting returns the value of the last set line of that name.
func (r *Runner) setting(name string) (value string) {
	for i := range r.Settings {
		if a := &r.Settings[i]; a.Get("name") == name {
			value = a.Get("value")
		}
	}
	return value
}

// folder returns the absolute path of the directory that a set line names, or "".
// It is looked for as a payload is.
func (r *Runner) folder(name string) string {
	path := r.setting(name)
	if path == "" {
		return ""
	}
	for _, dir := range r.Store.Dirs {
		if _, err := os.Stat(filepath.Join(dir, path)); err == nil && !filepath.IsAbs(path) {
			path = filepath.Join(dir, path)
			break
		}
	}
	path, _ = filepath.Abs(path)
	return path
}

func (r *Runner) repository() gardenlinux.Repository {
	repository := gardenlinux.Repository{Dir: r.folder("builder.dir"), Features: r.folder("builder.features")}
	if r.BuildDir != "" {
		repository.Build, _ = filepath.Abs(r.BuildDir)
	}
	return repository
}

// newJob returns a job that has all but its programs.
func (r *Runner) newJob() *job {
	j := &job{Repository: r.repository(), Quiet: r.Quiet}
	if r.Epoch != nil {
		j.Time = *r.Epoch
	}
	for i := range r.Settings {
		if name, ok := strings.CutPrefix(r.Settings[i].Get("name"), "env."); ok {
			j.Variables = append(j.Variables, name+"="+r.Settings[i].Get("value"))
		}
	}
	return j
}

// RunArtifact runs the script of an artifact line. The script is root in its
// namespaces, so it can unpack a tar with its owners and mount a tmpfs.
func (r *Runner) RunArtifact(ctx context.Context, a *lexer.Action, files *gardenlinux.Artifact) error {
	path, err := FindScript(r.Store, a)
	if err != nil {
		return err
	}
	j := r.newJob()
	j.Programs, j.Artifact = []program{{*a, path}}, files
	start := time.Now()
	if _, err := r.run(ctx, j, nil); err != nil {
		return err
	}
	r.report("."+a.Get("ext"), start)
	return nil
}

// run has a worker do a job, and returns its answer. Files are those of the job's tree.
func (r *Runner) run(ctx context.Context, j *job, files []*tree.Node) (answer []byte, err error) {
	allIDs := j.Query == nil
	if allIDs {
		if err := sandbox.CheckHost(); err != nil {
			return nil, err
		}
	}
	command := r.Worker
	if command == nil {
		command = []string{"mogrify", "--worker"}
	}
	worker, err := sandbox.Start(ctx, allIDs, command)
	if err != nil {
		return nil, cmp.Or(context.Cause(ctx), err)
	}
	j.Sandbox = worker.Entry
	if err = send(worker.Requests, j, files); err == nil {
		answer, err = r.listen(worker.Replies)
	}
	closeErr := worker.Close()
	return answer, cmp.Or(context.Cause(ctx), err, closeErr)
}

// send fails only if a content cannot be read. If the worker has gone, its last
// message or its status says why.
func send(to io.Writer, j *job, files []*tree.Node) error {
	buffered := bufio.NewWriterSize(to, 64<<10)
	err := gob.NewEncoder(buffered).Encode(j)
	if err == nil {
		err = workcopy.Send(buffered, files)
	}
	if buffered.Flush() != nil { // Flush also returns the error of any earlier write.
		return nil //nolint:nilerr // see above
	}
	return err
}

// listen takes the worker's messages until it has ended, and returns its answer or its failure.
func (r *Runner) listen(from io.Reader) (answer []byte, failure error) {
	for decoder := gob.NewDecoder(from); ; {
		var m message
		if decoder.Decode(&m) != nil {
			return answer, failure
		}
		switch {
		case m.Log != nil && r.Stderr != nil:
			_, _ = r.Stderr.Write(m.Log)
		case m.Warning != "":
			r.Warn(m.Warning)
		case m.Failure != "":
			failure = errors.New(m.Failure)
		case m.Answer != nil:
			answer = m.Answer
		}
	}
}

// report tells someone who watches the build that a stage is done.
func (r *Runner) report(stage string, start time.Time) {
	if !r.Quiet && r.Stderr != nil {
		_, _ = fmt.Fprintf(r.Stderr, "mogrify: %s: %.1f s\n", stage, time.Since(start).Seconds())
	}
}
