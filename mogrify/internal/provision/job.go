// Package provision takes the steps that need a real root directory: the
// bootstrap, packages and scripts. [Start] runs a worker in new mount, PID, UTS
// and, for an ordinary user, user namespaces, where [Work] builds the root and
// writes it out as a tar. When the worker ends, for whatever reason, the kernel
// ends its processes and drops its mounts, the root among them.
package provision

import (
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"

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
	BuildDir    string // what scripts see as /builder/.build; the default is the repository's
	Epoch       int64  // the time of the build, unless a line has one
	BlockSize   int    // for the test tailsize
	Quiet       bool   // print neither the stages nor what programs say
	WarnUnused  bool   // of rules that match nothing
	Trace       bool   // return what the rules change

	// A job is one of these three.
	Tar      string // where the root goes
	Artifact *Artifact
	Query    *Query

	Scratch string // an empty directory to mount on
	Outside string // the mount namespace that the worker must not be in
}

// An Artifact is a run of the script of the job's last line.
type Artifact struct {
	Input, Output string
	Stem          string            // of the names that the builder gives its artifacts
	Made          map[string]string // the artifacts beside Input, and itself, by extension
}

// A Query is a run of the script of the job's last line, for what it prints.
type Query struct {
	Input []byte
	Bash  string   // if set, this runs in place of the script
	Files []string // and gets these, which are found as payloads are
}

// AddLine adds a line.
func (j *Job) AddLine(a *lexer.Action) {
	line := a.Clone()
	if origin := a.Origin(); origin.Line > 0 {
		line.Set("origin", origin.String())
	}
	j.Text = append(j.Text, escaped(&line))
}

// escaped returns a line as text that JSON can carry, or "" for nil.
func escaped(a *lexer.Action) string {
	if a == nil {
		return ""
	}
	line := *a
	line.Escaped = true
	return line.String()
}

func (j *Job) decode(r io.Reader) error {
	if err := json.NewDecoder(r).Decode(j); err != nil {
		return err
	}
	return j.parse()
}

func (j *Job) parse() error {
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
