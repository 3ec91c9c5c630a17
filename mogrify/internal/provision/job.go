// Package provision takes the steps that need a real root directory: the
// bootstrap, packages and scripts. [Start] runs a worker in new mount, PID, UTS
// and, for an ordinary user, user namespaces, where [Work] builds the root and
// writes it out as a tar. When the worker ends, for whatever reason, the kernel
// ends its processes and drops its mounts, the root among them.
package provision

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"mogrify/lexer"
)

// A Job is all that a worker needs to know.
type Job struct {
	Lines       []lexer.Action `json:"-"`
	Text        []string       // the same lines, escaped, on their way to the worker
	PayloadDirs []string
	HostNames   bool
	CacheDir    string
	Refresh     bool
	KeepRoot    string
	Epoch       int64 // the time of the build, unless a line has one

	Tar      string   // where the root goes
	Artifact []string // instead, the arguments for the script of the last line

	Scratch string // an empty directory to mount on
	Outside string // the mount namespace that the worker must not be in
}

// AddLine adds a line.
func (j *Job) AddLine(a *lexer.Action) {
	line := a.Clone()
	if origin := a.Origin(); origin.Line > 0 {
		line.Set("origin", origin.String())
	}
	line.Escaped = true
	j.Text = append(j.Text, line.String())
}

func (j *Job) decode(r io.Reader) error {
	if err := json.NewDecoder(r).Decode(j); err != nil {
		return err
	}
	j.Lines = make([]lexer.Action, len(j.Text))
	for i, text := range j.Text {
		if err := j.Lines[i].Parse(text, lexer.Position{}); err != nil {
			return err
		}
	}
	return nil
}

// setting returns the value of the last set line of that name.
func (j *Job) setting(name string) (value string) {
	for i := range j.Lines {
		if a := &j.Lines[i]; a.Type == "set" && a.Get("name") == name {
			value = a.Get("value")
		}
	}
	return value
}

// folder returns the absolute path of the directory that a set line names, or "".
// It is looked for as a payload is.
func (j *Job) folder(name string) string {
	path := j.setting(name)
	if path == "" {
		return ""
	}
	for _, dir := range j.PayloadDirs {
		if _, err := os.Stat(filepath.Join(dir, path)); err == nil && !filepath.IsAbs(path) {
			path = filepath.Join(dir, path)
			break
		}
	}
	path, _ = filepath.Abs(path)
	return path
}

// variables returns the environment that "set name=env.NAME" lines give.
func (j *Job) variables() (env []string) {
	for i := range j.Lines {
		if name, ok := strings.CutPrefix(j.Lines[i].Get("name"), "env."); ok && j.Lines[i].Type == "set" {
			env = append(env, name+"="+j.Lines[i].Get("value"))
		}
	}
	return env
}

// verdictFD is where the worker says why it failed.
const verdictFD = 3

func mountNamespace() string {
	name, _ := os.Readlink("/proc/self/ns/mnt")
	return name
}

// Start has a worker do the job, and waits for it.
func Start(ctx context.Context, job *Job, worker []string, stderr io.Writer) (err error) {
	if err := CheckHost(); err != nil {
		return err
	}
	if job.Scratch, err = os.MkdirTemp("", "mogrify-*.tmp"); err != nil {
		return err
	}
	defer os.Remove(job.Scratch) // empty: all that was in it was in the worker's namespace
	if job.Scratch, err = filepath.Abs(job.Scratch); err != nil {
		return err
	}
	job.Outside = mountNamespace()
	verdict, verdictEnd, err := os.Pipe()
	if err != nil {
		return err
	}
	defer verdict.Close()
	defer verdictEnd.Close()

	args := []string{"--mount", "--propagation", "private", "--pid", "--fork", "--kill-child", "--mount-proc", "--uts", "--ipc"}
	if os.Geteuid() != 0 {
		args = append(args, "--user", "--map-root-user", "--map-auto")
	}
	if worker == nil {
		worker = []string{"mogrify", "--worker"}
	}
	cmd := exec.CommandContext(ctx, "unshare", append(append(args, "--"), worker...)...)
	input, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	// The end of its input asks the worker to stop, and to take its files along.
	cmd.Stderr, cmd.ExtraFiles, cmd.Cancel, cmd.WaitDelay = stderr, []*os.File{verdictEnd}, input.Close, 3*time.Second
	err = run(cmd, func() {
		_ = verdictEnd.Close()
		_ = json.NewEncoder(input).Encode(job) // if the worker is gone, its status says why
	})
	message, _ := io.ReadAll(verdict) // which ends only when the worker has
	switch {
	case len(message) > 0:
		err = errors.New(string(message))
	case err != nil:
		err = fmt.Errorf("the namespaces could not be set up, or their worker was killed: unshare: %w", err)
	}
	return cmp.Or(context.Cause(ctx), err)
}
