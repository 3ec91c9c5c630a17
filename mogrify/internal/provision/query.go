package provision

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"

	"mogrify/lexer"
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

// query runs a script, and sends the parent what it prints.
func (w *worker) query(ctx context.Context) error {
	a := &w.Lines[len(w.Lines)-1]
	var answer Answer
	err := w.surround(a, "", func(s *surroundings) error {
		words, err := s.queryWords(a)
		if err != nil {
			return err
		}
		return w.runScript(a, func(path string, args ...string) *exec.Cmd {
			cmd := s.command(ctx, path, args...)
			cmd.Stdin, cmd.Stdout = bytes.NewReader(w.Query.Input), &answer
			if !w.Quiet {
				cmd.Stderr = w.parent
			}
			return cmd
		}, words[0], words[1:]...)
	})
	text, tooLong := answer.Bytes()
	if tooLong != nil {
		return fmt.Errorf("%s failed: %w", a.Payload, tooLong)
	}
	w.parent.send(message{Answer: text})
	return err
}

// queryWords returns the command line of the query.
func (s *surroundings) queryWords(a *lexer.Action) ([]string, error) {
	if s.Query.Bash == "" {
		path, err := FindScript(s.store, a)
		return []string{s.seen(path)}, err
	}
	words := []string{"/usr/bin/env", "bash", "-c", s.Query.Bash, "bash"}
	for _, name := range s.Query.Files {
		file, err := s.store.Find(name)
		if err != nil {
			return nil, a.Origin().Wrap(err)
		}
		path, _ := filepath.Abs(file.HostPath())
		words = append(words, s.seen(path))
	}
	return words, nil
}
