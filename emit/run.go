package emit

import (
	"context"
	"fmt"
	"slices"

	"mogrify/emit/internal/directory"
	"mogrify/emit/internal/format"
	"mogrify/emit/outfile"
	"mogrify/transform/tree"
)

// A Run writes several outputs from one tree. It builds the raw disk once for all outputs that
// contain the disk, and it knows which image a .verity, a .roothash or a .bmap describes.
type Run struct {
	outputs []Output
	options Options

	written map[Output]bool    // the written outputs that come from a shared image; see [Run.Source]
	waiting map[Output]*Staged // the written outputs that Stage has not returned yet
	disk    *format.Image      // nil until the disk is built
	scratch *outfile.File      // holds the disk, if no output does
}

// NewRun returns a run for the outputs. The caller must close a run that has staged an output.
func NewRun(outputs []Output, o Options) *Run {
	return &Run{
		outputs: slices.Clone(outputs),
		options: o,
		written: map[Output]bool{},
		waiting: map[Output]*Staged{},
	}
}

// Check is like the function [Check], for one of the run's outputs.
func (r *Run) Check(out Output) error {
	o := r.options
	o.Warn = nil // Stage gives the warnings.
	w, err := prepare(out, o)
	if err != nil {
		return err
	}
	if w.Dir != nil {
		return directory.Check(out.Path, o.Replace)
	}
	_, err = r.sharedImageType(out)
	return err
}

// Source returns the type of the shared image that out is, or that out is made from. It returns "" if there
// is no such image. A shared image is built once for several outputs. The raw disk always counts as shared.
// A filesystem image counts as shared only if another output, such as a .verity, describes it.
func (r *Run) Source(out Output) string {
	imageType, _ := r.sharedImageType(out) // Check and Stage report the error.
	return imageType
}

// Stage is like the function [Stage]. Every call must have the same root, and the
// run's outputs must not be committed before the last call. Stage can also write an output
// that was not passed to [NewRun], such as a temporary image for a script to read.
func (r *Run) Stage(ctx context.Context, root *tree.Node, out Output) (*Staged, error) {
	imageType, err := r.sharedImageType(out)
	if err != nil {
		return nil, err
	}
	if imageType == "" {
		w, err := prepare(out, r.options)
		if err != nil {
			return nil, err
		}
		return w.stageTree(ctx, root, &r.options)
	}
	// The first call for a shared image writes all of its outputs. Later calls find their
	// outputs in r.waiting.
	if r.waiting[out] == nil {
		if err := r.stageGroup(ctx, root, r.group(imageType, out)); err != nil {
			return nil, err
		}
	}
	staged := r.waiting[out]
	delete(r.waiting, out)
	return staged, nil
}

// Close discards the outputs that were written but never returned by [Run.Stage].
func (r *Run) Close() {
	for _, staged := range r.waiting {
		staged.Discard()
	}
	clear(r.waiting)
	if r.scratch != nil {
		r.scratch.Discard()
	}
	r.disk, r.scratch = nil, nil
}

// typeOf returns the type of out, or the zero value if [chooseType] fails.
func (r *Run) typeOf(out Output) outputType {
	typ, _ := chooseType(out, &r.options)
	return typ
}

// images lists the outputs that a .verity, a .roothash or a .bmap can describe.
func (r *Run) images() (images format.Images) {
	for _, out := range r.outputs {
		switch typ := r.typeOf(out); {
		case typ.Format == nil:
		case typ.Filesystem != nil:
			images.Filesystems = append(images.Filesystems, (*format.Output)(&out))
		case (typ.IsDisk || typ.HoldsDisk) && images.Disk == nil:
			images.Disk = (*format.Output)(&out)
		}
	}
	return images
}

// sharedImageType is like [Run.Source], but fails if out describes an image that the run lacks.
func (r *Run) sharedImageType(out Output) (string, error) {
	switch typ := r.typeOf(out); {
	case typ.Format == nil:
	case typ.IsDisk || typ.HoldsDisk:
		return diskRow(&r.options).Names[0], nil
	case typ.Describes != nil:
		described, err := typ.Describes(r.images())
		if err != nil {
			return "", &UsageError{fmt.Errorf("%s: %w", out.Path, err)}
		}
		imageType, err := r.sharedImageType(Output(*described))
		// This happens only if out was not passed to NewRun. The run then did not know that out would need
		// the image, and so does not keep that image.
		if imageType == "" && err == nil {
			err = &UsageError{fmt.Errorf("%s describes %s, so it must be an output of the run", out.Path, described.Path)}
		}
		return imageType, err
	case typ.Filesystem != nil && r.isDescribed(out):
		return typ.String(), nil
	}
	return "", nil
}

// isDescribed reports whether another output of the run, such as a .verity, describes image.
func (r *Run) isDescribed(image Output) bool {
	return slices.ContainsFunc(r.outputs, func(out Output) bool {
		typ := r.typeOf(out)
		if typ.Format == nil || typ.Describes == nil {
			return false
		}
		described, err := typ.Describes(r.images())
		return err == nil && Output(*described) == image
	})
}

// group returns out and the other unwritten outputs that share its image, whose type is imageType.
// They are sorted like the table of formats, so the image itself comes before the outputs that are
// made from it.
func (r *Run) group(imageType string, out Output) []Output {
	group := slices.DeleteFunc(slices.Clone(r.outputs), func(other Output) bool {
		return r.written[other] || r.Source(other) != imageType
	})
	if !slices.Contains(group, out) {
		group = append(group, out)
	}
	types := Types()
	rank := func(out Output) int { return slices.Index(types, r.typeOf(out).String()) }
	slices.SortStableFunc(group, func(a, b Output) int { return rank(a) - rank(b) })
	return group
}
