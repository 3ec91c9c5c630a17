package main

import (
	"context"
	"io"
	"os"
	"slices"
	"strings"

	"mogrify/emit/outfile"
)

// A textFile is an output that is ready in memory. The name "-" is standard output.
type textFile struct {
	name string
	text io.WriterTo
}

// writeAll writes the files so that none appears unless all can be written.
func (s *session) writeAll(files ...textFile) error {
	// Catching signals starts a thread, which the filter can mostly do without.
	ctx := context.Background()
	if slices.ContainsFunc(files, func(f textFile) bool { return f.name != "-" && !strings.HasPrefix(f.name, "/dev/") }) {
		ctx = s.catchSignals()
	}
	opened := make([]*outfile.File, len(files))
	for i, f := range files {
		out, err := outfile.Create(ctx, f.name, s.stdout)
		if err != nil {
			return err
		}
		defer out.Discard()
		opened[i] = out
	}
	for i, f := range files {
		if _, err := f.text.WriteTo(opened[i]); err != nil {
			return err
		}
	}
	for _, out := range opened {
		if err := out.Commit(); err != nil {
			return err
		}
	}
	return nil
}

// keep copies source, which may be a pipe, to the file of that name. It calls
// check with the copy, which takes that name only if check accepts it.
func (s *session) keep(source io.Reader, name string, check func(copied string) error) error {
	ctx := s.catchSignals()
	out, err := outfile.Create(ctx, name, nil)
	if err != nil {
		return err
	}
	defer out.Discard()
	var f *os.File
	if f, err = out.Seekable(); err != nil {
		return err
	}
	copied := make(chan error, 1)
	go func() { _, err := io.Copy(f, source); copied <- err }()
	select {
	case err = <-copied:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err == nil {
		err = check(f.Name())
	}
	if err != nil {
		return out.Explain(err)
	}
	return out.Commit()
}

// interruptibleStdout returns stdout as a writer that a caught signal frees
// from a pipe that nobody reads.
func (s *session) interruptibleStdout() (io.Writer, error) {
	return outfile.Create(s.context(), "-", s.stdout)
}
