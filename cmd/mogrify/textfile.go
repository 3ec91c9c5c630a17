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

// isStream reports whether an output, if there is one, is plainly no file.
func isStream(name string) bool {
	return name == "" || name == "-" || strings.HasPrefix(name, "/dev/fd/") || strings.HasPrefix(name, "/dev/std") || name == os.DevNull
}

// checkBesideStdout fails if the shell has sent stdout to one of the outputs.
func checkBesideStdout(outputs ...string) error {
	files := slices.DeleteFunc(outputs, isStream)
	if len(files) == 0 {
		return nil
	}
	return outfile.Check(append(files, "-"), nil)
}

// writeAll writes the files so that none appears unless all can be written.
func (s *session) writeAll(files ...textFile) error {
	// Catching signals starts a thread, which the filter can often do without.
	ctx := context.Background()
	if slices.ContainsFunc(files, func(f textFile) bool { return !isStream(f.name) }) {
		ctx = s.catchSignals()
	}
	var opened []*outfile.File
	var pending []outfile.Pending
	for _, f := range files {
		out, err := outfile.Create(ctx, f.name, s.out())
		if err != nil {
			return err
		}
		defer out.Discard()
		opened, pending = append(opened, out), append(pending, out)
	}
	for i, f := range files {
		if _, err := f.text.WriteTo(opened[i]); err != nil {
			return err
		}
	}
	return outfile.Commit(pending...)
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
	f, err := out.Seekable()
	if err != nil {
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
	return outfile.Create(s.context(), "-", s.out())
}
