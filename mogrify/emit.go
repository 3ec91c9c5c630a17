package mogrify

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/emit"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// pending is an output that is written, and waits for the others.
type pending interface {
	Commit() error
	Discard()
}

func (img *Image) lines(kind string) []lexer.Action {
	return slices.DeleteFunc(slices.Clone(img.carried), func(a lexer.Action) bool { return a.Type != kind })
}

// Check reports what would stop [Image.Emit], as far as that shows without
// writing: bad options, missing programs, and outputs that nothing can make.
func (img *Image) Check(outputs []emit.Output, o emit.Options) error {
	if img.empty {
		return errNothing
	}
	o.Partitions = img.lines("partition")
	var errs []error
	seen := map[string]bool{}
	for _, out := range outputs {
		path, _ := filepath.Abs(out.Path)
		if seen[path] {
			return fmt.Errorf("%s is named twice as an output", out.Path)
		}
		if seen[path] = true; slices.ContainsFunc(img.source.opened, func(input string) bool { return sameFile(input, out.Path) }) {
			return fmt.Errorf("%s is an input, and is not written over", out.Path)
		}
		if _, err := os.Stat(filepath.Dir(path)); err != nil { // before a long build, and not after it
			return fmt.Errorf("cannot write %s: %w", out.Path, errors.Unwrap(err))
		}
		err := img.checkOutput(out, o)
		if err != nil && !slices.ContainsFunc(errs, func(e error) bool { return e.Error() == err.Error() }) {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

// sameFile reports whether both paths lead to one regular file.
func sameFile(a, b string) bool {
	x, _ := os.Stat(a)
	y, _ := os.Stat(b)
	return os.SameFile(x, y) && x.Mode().IsRegular()
}

// leaveOut drops the files that are an earlier build of an output, as they are
// when that lies in a directory that was scanned.
func (img *Image) leaveOut(outputs []emit.Output) {
	for _, out := range outputs {
		name := filepath.Base(out.Path)
		for n := range img.tree.Root.All() {
			if n.Kind == tree.File && strings.HasSuffix(n.Content.HostPath(), name) && sameFile(n.Content.HostPath(), out.Path) {
				img.options.Warn(n.Errorf("it is the output %s, so it is left out", out.Path).Error())
				n.Remove()
			}
		}
	}
}

// Emit writes the outputs, and returns a summary of each. None appears until
// all are written.
func (img *Image) Emit(ctx context.Context, outputs []emit.Output, o emit.Options) (_ []emit.Summary, err error) {
	defer func() { err = img.source.explain(err) }()
	if err := img.Check(outputs, o); err != nil {
		return nil, err
	}
	if err := img.tree.LocateAll(ctx); err != nil {
		return nil, err
	}
	img.store.Forget()
	img.leaveOut(outputs)
	o.Partitions = img.lines("partition")
	m := img.newMaker(outputs, o)
	defer m.close()

	var summaries []emit.Summary
	var written []pending
	for _, out := range outputs {
		p, summary, err := m.stage(ctx, out)
		if err != nil {
			return nil, err
		}
		defer p.Discard()
		summaries, written = append(summaries, summary), append(written, p)
	}
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	for _, p := range written {
		if err := p.Commit(); err != nil {
			return nil, err
		}
	}
	return summaries, nil
}
