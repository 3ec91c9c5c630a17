package mogrify

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"mogrify/emit"
	"mogrify/emit/outfile"
	"mogrify/lexer"
	"mogrify/mogrify/internal/dpkg"
	"mogrify/transform/tree"
)

// A Companion is a text file that appears together with the images, such as a
// depfile.
type Companion struct {
	Path string // "-" is standard output
	Text func(*Image) []byte
	// Earlier reports whether a file that starts so is from an earlier run. If it
	// is not, and the image is made from it, it is not written over.
	Earlier func(start []byte) bool
}

func (img *Image) lines(kind string) []lexer.Action {
	return slices.DeleteFunc(slices.Clone(img.carried), func(a lexer.Action) bool { return a.Type != kind })
}

// withLines returns o with what the stream says about the outputs.
func (img *Image) withLines(o emit.Options) emit.Options {
	o.Partitions = img.partitions()
	o.Settings = img.lines("set")
	o.Base = img.scans.base
	return o
}

// Check reports what would stop [Image.Emit], as far as that shows without
// writing: bad options, missing programs, outputs that nothing can make, and
// files that overlap.
func (img *Image) Check(outputs []emit.Output, o emit.Options) error {
	img.outputs = nil
	for _, out := range outputs {
		img.outputs = append(img.outputs, out.Path)
	}
	if img.empty && len(outputs) > 0 {
		return errNothing
	}
	if err := cmp.Or(img.checkChoice(), img.checkOverlap(outputs), img.checkScans(outputs, o.Replace)); err != nil {
		return err
	}
	// Rules and scripts may yet point to other images, so emit checks again.
	if err := img.checkInPlace(context.Background(), outputs); err != nil {
		return err
	}
	o = img.withLines(o)
	run := img.newRun(outputs, o)
	var errs []error
	for _, out := range outputs {
		err := img.checkOutput(run, out, o)
		if err != nil && !slices.ContainsFunc(errs, func(e error) bool { return e.Error() == err.Error() }) {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

// Emit writes the outputs and [Options.Companions], and returns a summary of
// each output. None appears until all are written.
func (img *Image) Emit(ctx context.Context, outputs []emit.Output, o emit.Options) (_ []emit.Summary, err error) {
	defer func() { err = img.source.explain(err) }()
	if err := img.Check(outputs, o); err != nil {
		return nil, err
	}
	img.warnUnused(outputs, o)
	const tries = 3
	for try := 1; ; try++ {
		summaries, err := img.emit(ctx, outputs, o)
		if !img.options.LiveFiles || err != nil && (try == tries || !errors.Is(err, tree.ErrChanged)) {
			return summaries, err
		}
		img.forgetChanged()
		if err == nil {
			return summaries, nil
		}
	}
}

// warnUnused warns of the options that neither an output has a use for, nor
// what its script starts from.
func (img *Image) warnUnused(outputs []emit.Output, o emit.Options) {
	var written []emit.Output
	for _, out := range outputs {
		if ext := img.extension(out); ext != "" {
			_, start, _ := img.chain(ext)
			out = emit.Output{Path: "." + start}
		}
		written = append(written, out)
	}
	if img.testsTails || len(outputs) == 0 {
		o.BlockSize = 0
	}
	o = img.withLines(o)
	for _, warning := range emit.Unused(written, o) {
		img.options.Warn(warning)
	}
}

// forgetChanged warns of the files that changed, and has them found anew.
func (img *Image) forgetChanged() {
	for n := range img.tree.Root.Inodes() {
		if n.Content != nil && n.Content.Changed() {
			img.options.Warn(n.Errorf("%w", tree.ErrChanged).Error())
			n.Content = nil
		}
	}
}

func (img *Image) emit(ctx context.Context, outputs []emit.Output, o emit.Options) ([]emit.Summary, error) {
	if len(outputs) > 0 {
		if err := img.tree.LocateAll(ctx); err != nil {
			return nil, err
		}
		img.store.Forget()
	}
	if err := img.leaveOut(outputs); err != nil {
		return nil, err
	}
	if err := img.checkInPlace(ctx, outputs); err != nil {
		return nil, err
	}
	o = img.withLines(o)
	o.InPlace = img.inPlaceSettings(outputs)
	o.Sources = func(ctx context.Context) (map[*tree.Inode]string, error) { return dpkg.Sources(ctx, img.tree.Root) }
	o.Payload = img.diskPayloads(outputs)
	m := img.newMaker(outputs, o)
	defer m.close()

	var summaries []emit.Summary
	var written []outfile.Pending
	for _, out := range outputs {
		p, summary, err := m.stage(ctx, out)
		if err != nil {
			return nil, cmp.Or(img.store.CheckUnchanged(), err) // which would explain any damage
		}
		defer p.Discard()
		summaries, written = append(summaries, summary), append(written, p)
	}
	for _, c := range img.options.Companions {
		f, err := outfile.Create(ctx, c.Path, o.Stdout)
		if err != nil {
			return nil, err
		}
		defer f.Discard()
		if _, err := f.Write(c.Text(img)); err != nil {
			return nil, err
		}
		written = append(written, f)
	}
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	if err := img.commit(written, o.Appending || o.Replace); err != nil {
		return nil, err
	}
	return summaries, nil
}

// commit puts the outputs in place, unless an image that they are made from has changed.
func (img *Image) commit(written []outfile.Pending, mayEdit bool) error {
	if mayEdit {
		for _, path := range img.outputs {
			defer lockBriefly(path)()
		}
	}
	if err := img.store.CheckUnchanged(img.outputs...); err != nil {
		return err
	}
	return outfile.Commit(written...)
}
