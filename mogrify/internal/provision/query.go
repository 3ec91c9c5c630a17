package provision

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os/exec"

	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/transform/hostpath"
)

// maxOutputSize is the most bytes that a script may print for mogrify to read.
const maxOutputSize = 1 << 20

var errOutputTooLong = errors.New("it prints more than the limit of 1 MiB")

// A LimitedBuffer is a writer that collects what a script prints. Once it holds more than
// maxOutputSize bytes, further writes fail.
type LimitedBuffer struct{ text bytes.Buffer }

func (b *LimitedBuffer) Write(p []byte) (int, error) {
	if b.text.Len() > maxOutputSize {
		return 0, errOutputTooLong
	}
	return b.text.Write(p)
}

// Bytes returns all that was written, or an error if that was more than maxOutputSize.
func (b *LimitedBuffer) Bytes() ([]byte, error) {
	if b.text.Len() > maxOutputSize {
		return nil, errOutputTooLong
	}
	return b.text.Bytes(), nil
}

// Filter runs a script in the environment of the Garden Linux builder, with input as its standard
// input, and returns what the script prints.
func (r *Runner) Filter(ctx context.Context, script string, input []byte) ([]byte, error) {
	path, err := hostpath.Abs(script)
	if err != nil {
		return nil, err
	}
	return r.runQuery(ctx, script, path, &query{Input: input})
}

// Bash runs the text of a bash program in the builder's environment, and returns what the program prints.
// The files are looked up like payloads, and become the program's arguments.
func (r *Runner) Bash(ctx context.Context, text string, files []string) ([]byte, error) {
	q := &query{Bash: text}
	for _, name := range files {
		path, err := findPayload(r.Store, name)
		if err != nil {
			return nil, err
		}
		q.Files = append(q.Files, path)
	}
	return r.runQuery(ctx, "bash", "", q)
}

// runQuery has a worker run the script at path, or q.Bash if path is "". Error messages call the
// script displayName.
func (r *Runner) runQuery(ctx context.Context, displayName, path string, q *query) ([]byte, error) {
	// The worker takes a script's environment from its script line, so runQuery creates such a line. With these
	// attributes the script runs on the host, and sees what it would see in the Garden Linux builder.
	line := lexer.New("script", lexer.Position{}, "stage", "post", "surroundings", "builder")
	line.Payload = displayName
	j := r.newJob()
	j.Programs = []program{{line, path}}
	j.Query = q
	return r.runJob(ctx, j, nil)
}

// answerQuery runs the script of the job's query, and returns what the script prints.
func (w *worker) answerQuery(ctx context.Context) ([]byte, error) {
	p := &w.job.Programs[0]
	q := w.job.Query
	var answer LimitedBuffer
	err := w.job.Repository.WithHostEnv(w.Sandbox, &p.Line, func(e *gardenlinux.HostEnv) error {
		command := func(path string, args ...string) *exec.Cmd {
			cmd := e.Command(ctx, path, args...)
			cmd.Stdin = bytes.NewReader(q.Input)
			cmd.Stdout = &answer
			if !w.job.Quiet {
				cmd.Stderr = w.Log
			}
			return cmd
		}
		if q.Bash == "" {
			return w.runScript(&p.Line, command, e.Path(p.File))
		}
		args := []string{"bash", "-c", q.Bash, "bash"} // The second "bash" becomes $0.
		for _, path := range q.Files {
			args = append(args, e.Path(path))
		}
		return w.runScript(&p.Line, command, "/usr/bin/env", args...)
	})
	// Too much output also makes the script fail, so this error comes first.
	text, sizeErr := answer.Bytes()
	if sizeErr != nil {
		return nil, fmt.Errorf("%s failed: %w", p.Line.Payload, sizeErr)
	}
	return text, err
}
