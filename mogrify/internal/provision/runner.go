// Package provision runs the lines that need real programs: bootstrap, package, script
// and artifact. A tree and its steps go in, and the tree comes out changed by the programs.
//
// Two processes take part. The [Runner] keeps the tree in the main process. For each job it
// starts a worker in a sandbox, where [Work] writes a working copy of the tree, runs the
// programs, and saves their changes as a tar. The runner then applies that tar to the tree.
//
// Start reading at [Runner.Build]. The file protocol.go has what the two processes exchange.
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
	"mogrify/transform/hostpath"
	"mogrify/transform/tree"
)

// A Runner runs the programs of one stream.
type Runner struct {
	Worker   []string       // a command line that calls [Work]; the default is mogrify --worker
	Store    *payload.Store // where to find scripts, keyrings and packages
	Settings []lexer.Action // the set lines
	Epoch    *int64         // SOURCE_DATE_EPOCH, or nil

	BuildDir string   // what scripts see as /builder/.build; the default is .build in builder.dir
	KeepRoot string   // a directory in which to build and keep the root; by default the root is in memory
	CacheDir string   // "" for no cache
	Refresh  bool     // whether to run every stage even if the cache has its changes
	Outputs  []string // the files that this run writes, which do not count as inputs of its scripts

	Quiet  bool // whether to print neither the stages nor the output of programs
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

// dirSetting returns the absolute path of the directory that a set line names, or "" if there
// is no such line. A relative path is looked up in the search directories of payloads.
func (r *Runner) dirSetting(name string) string {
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
	path, _ = hostpath.Abs(path)
	return path
}

// repository returns the directories of the host that scripts see at /builder, where the Garden Linux
// builder shows them its repository of features.
func (r *Runner) repository() gardenlinux.Repository {
	repository := gardenlinux.Repository{
		Dir:      r.dirSetting("builder.dir"),
		Features: r.dirSetting("builder.features"),
	}
	if r.BuildDir != "" {
		repository.Build, _ = hostpath.Abs(r.BuildDir)
	}
	return repository
}

// newJob returns a job with the settings that all kinds of job share. Each set line
// named env.NAME becomes a variable.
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
	j.Programs = []program{{*a, path}}
	j.Artifact = files
	start := time.Now()
	if _, err := r.runJob(ctx, j, nil); err != nil {
		return err
	}
	r.reportDone("."+a.Get("ext"), start)
	return nil
}

// runJob starts a worker for a job, and waits for the worker to end. The nodes in files have the
// contents of the job's tree, if there is a tree. Only a [query] has an answer.
func (r *Runner) runJob(ctx context.Context, j *job, files []*tree.Node) (answer []byte, err error) {
	// Most jobs need a user namespace with a whole range of user and group ids. A query sets no owners, so
	// it does without that range, and also works for a user who has no subordinate ids.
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
	j.Sandbox = worker.Config
	err = sendJob(worker.Requests, j, files)
	if err == nil {
		answer, err = r.readMessages(worker.Replies)
	}
	closeErr := worker.Close()
	return answer, cmp.Or(context.Cause(ctx), err, closeErr)
}

// sendJob writes a job and the contents of its tree to the worker. It fails if a content cannot
// be read. A failed write is not an error here: the worker has then ended, and its last
// message or its exit status says why.
func sendJob(to io.Writer, j *job, files []*tree.Node) error {
	buffered := bufio.NewWriterSize(to, 64<<10)
	err := gob.NewEncoder(buffered).Encode(j)
	if err == nil {
		err = workcopy.Send(buffered, files)
	}
	if buffered.Flush() != nil { // Flush also returns the error of any earlier write.
		return nil //nolint:nilerr // The worker's own error is reported instead.
	}
	return err
}

// readMessages handles the worker's messages until the worker ends. It returns the worker's
// answer and the worker's error.
func (r *Runner) readMessages(from io.Reader) (answer []byte, failure error) {
	decoder := gob.NewDecoder(from)
	for {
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

// reportDone prints that a stage is done, and how long it took.
func (r *Runner) reportDone(stage string, start time.Time) {
	if !r.Quiet && r.Stderr != nil {
		_, _ = fmt.Fprintf(r.Stderr, "mogrify: %s: %.1f s\n", stage, time.Since(start).Seconds())
	}
}
