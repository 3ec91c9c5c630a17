package provision

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"

	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
)

// maxAnswer is the most that a script may print for mogrify to read.
const maxAnswer = 1 << 20

var errLongAnswer = errors.New("it prints more than the limit of 1 MiB")

// An Answer takes what a script prints, and fails once that is too much.
type Answer struct{ text bytes.Buffer }

func (a *Answer) Write(p []byte) (int, error) {
	if a.text.Len() > maxAnswer {
		return 0, errLongAnswer
	}
	return a.text.Write(p)
}

// Bytes returns all that was written, unless it was too much.
func (a *Answer) Bytes() ([]byte, error) {
	if a.text.Len() > maxAnswer {
		return nil, errLongAnswer
	}
	return a.text.Bytes(), nil
}

// Filter passes input through a script in the builder's environment.
func (r *Runner) Filter(ctx context.Context, script string, input []byte) ([]byte, error) {
	path, err := filepath.Abs(script)
	if err != nil {
		return nil, err
	}
	return r.ask(ctx, script, path, &query{Input: input})
}

// Bash returns what a bash program prints in the builder's environment. Its
// arguments are the files, which are found as payloads are.
func (r *Runner) Bash(ctx context.Context, text string, files []string) ([]byte, error) {
	q := &query{Bash: text}
	for _, name := range files {
		path, err := findPayload(r.Store, name)
		if err != nil {
			return nil, err
		}
		q.Files = append(q.Files, path)
	}
	return r.ask(ctx, "bash", "", q)
}

func (r *Runner) ask(ctx context.Context, name, path string, q *query) ([]byte, error) {
	line := lexer.New("script", lexer.Position{}, "stage", "post", "surroundings", "builder")
	line.Payload = name
	j := r.newJob()
	j.Programs, j.Query = []program{{line, path}}, q
	return r.run(ctx, j, nil)
}

// query runs a script, and returns what it prints.
func (w *worker) query(ctx context.Context) ([]byte, error) {
	p, q := &w.job.Programs[0], w.job.Query
	var answer Answer
	err := w.job.Repository.WithHostEnv(w.Sandbox, &p.Line, func(e *gardenlinux.HostEnv) error {
		words := []string{"/usr/bin/env", "bash", "-c", q.Bash, "bash"}
		for _, path := range q.Files {
			words = append(words, e.Path(path))
		}
		if q.Bash == "" {
			words = []string{e.Path(p.File)}
		}
		return w.runScript(&p.Line, func(path string, args ...string) *exec.Cmd {
			cmd := e.Command(ctx, path, args...)
			cmd.Stdin, cmd.Stdout = bytes.NewReader(q.Input), &answer
			if !w.job.Quiet {
				cmd.Stderr = w.Log
			}
			return cmd
		}, words[0], words[1:]...)
	})
	text, tooLong := answer.Bytes()
	if tooLong != nil {
		return nil, fmt.Errorf("%s failed: %w", p.Line.Payload, tooLong)
	}
	return text, err
}
