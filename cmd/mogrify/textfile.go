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

// namesNoFile reports whether an output name is empty, "-", a descriptor of this process, or /dev/null.
// Writing to such an output replaces no file.
func namesNoFile(name string) bool {
	isDescriptor := strings.HasPrefix(name, "/dev/fd/") || strings.HasPrefix(name, "/dev/std")
	return name == "" || name == "-" || isDescriptor || name == os.DevNull
}

// checkNotStdout fails if the outputs overlap each other, or overlap the file that stdout goes to.
func checkNotStdout(outputs ...string) error {
	files := slices.DeleteFunc(outputs, namesNoFile)
	if len(files) == 0 {
		return nil
	}
	return outfile.Check(append(files, "-"), nil)
}

// writeAll writes the files so that none appears unless all can be written.
func (s *session) writeAll(files ...textFile) error {
	// Signals need to be caught only if there will be temporary files to remove. Catching them
	// starts a thread, which slows a short run of the filter.
	ctx := context.Background()
	if slices.ContainsFunc(files, func(f textFile) bool { return !namesNoFile(f.name) }) {
		ctx = s.catchSignals()
	}
	var opened []*outfile.File
	var pending []outfile.Pending // the same files, in the type that Commit takes
	for _, f := range files {
		out, err := outfile.Create(ctx, f.name, s.out())
		if err != nil {
			return err
		}
		defer out.Discard()
		opened = append(opened, out)
		pending = append(pending, out)
	}
	for i, f := range files {
		if _, err := f.text.WriteTo(opened[i]); err != nil {
			return err
		}
	}
	return outfile.Commit(pending...)
}
