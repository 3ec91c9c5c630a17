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

// A Run is the outputs that are made from one tree. It builds the disk once for
// all the forms of it, and it knows which image a .verity, a .roothash or a .bmap
// describes.
type Run struct {
	outputs []Output
	options Options

	written map[Output]bool    // the outputs of shared images that are done
	waiting map[Output]*Staged // those of them that Stage has not returned yet
	disk    *format.Image      // nil until the disk is built
	scratch *outfile.File      // holds the disk, if no output does
}

// NewRun returns a run of these outputs. A run that has staged any must be closed.
func NewRun(outputs []Output, o Options) *Run {
	return &Run{outputs: slices.Clone(outputs), options: o, written: map[Output]bool{}, waiting: map[Output]*Staged{}}
}

// Check is like the function [Check], for one of the run's outputs.
func (r *Run) Check(out Output) error {
	o := r.options
	o.Warn = nil // Stage gives the warnings.
	p, err := prepare(out, o)
	if err != nil {
		return err
	}
	if p.Dir != nil {
		return directory.Check(out.Path, o.Replace)
	}
	_, err = r.imageOf(out)
	return err
}

// Source returns the type of the image that out is, or is made from, if the run
// shares that image between outputs. Otherwise it returns "".
func (r *Run) Source(out Output) string {
	image, _ := r.imageOf(out)
	return image
}

// Stage is like the function [Stage]. Every call must have the same root, and the
// run's outputs must not be committed until the last call. Stage also takes an output
// that is not one of the run's, such as the input of a script.
func (r *Run) Stage(ctx context.Context, root *tree.Node, out Output) (*Staged, error) {
	image, err := r.imageOf(out)
	if err != nil {
		return nil, err
	}
	if image == "" {
		p, err := prepare(out, r.options)
		if err != nil {
			return nil, err
		}
		return p.stageTree(ctx, root, &r.options)
	}
	if r.waiting[out] == nil {
		if err := r.stageGroup(ctx, root, r.group(image, out)); err != nil {
			return nil, err
		}
	}
	staged := r.waiting[out]
	delete(r.waiting, out)
	return staged, nil
}

// Close discards what the run has written and [Run.Stage] has not returned.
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

// kindOf returns the zero value for an output that [prepare] refuses.
func (r *Run) kindOf(out Output) kind {
	k, _ := chooseKind(out, &r.options)
	return k
}

// images lists the outputs that others can describe.
func (r *Run) images() (images format.Images) {
	for _, out := range r.outputs {
		switch k := r.kindOf(out); {
		case k.Format == nil:
		case k.Filesystem != nil:
			images.Filesystems = append(images.Filesystems, (*format.Output)(&out))
		case (k.IsDisk || k.HoldsDisk) && images.Disk == nil:
			images.Disk = (*format.Output)(&out)
		}
	}
	return images
}

// imageOf is [Run.Source], but fails for an output that has nothing to describe.
func (r *Run) imageOf(out Output) (string, error) {
	switch k := r.kindOf(out); {
	case k.Format == nil:
	case k.IsDisk || k.HoldsDisk:
		return diskRow(&r.options).Names[0], nil
	case k.Describes != nil:
		described, err := k.Describes(r.images())
		if err != nil {
			return "", &UsageError{fmt.Errorf("%s: %w", out.Path, err)}
		}
		return r.imageOf(Output(*described))
	case k.Filesystem != nil && r.isDescribed(out):
		return k.String(), nil
	}
	return "", nil
}

func (r *Run) isDescribed(image Output) bool {
	return slices.ContainsFunc(r.outputs, func(out Output) bool {
		k := r.kindOf(out)
		if k.Format == nil || k.Describes == nil {
			return false
		}
		described, err := k.Describes(r.images())
		return err == nil && Output(*described) == image
	})
}

// group returns out and the other outputs of its image that are still to be written.
// They are in the order of their rows, so the image itself comes first.
func (r *Run) group(image string, out Output) []Output {
	group := slices.DeleteFunc(slices.Clone(r.outputs), func(other Output) bool {
		return r.written[other] || r.Source(other) != image
	})
	if !slices.Contains(group, out) {
		group = append(group, out)
	}
	types := Types()
	rank := func(out Output) int { return slices.Index(types, r.kindOf(out).String()) }
	slices.SortStableFunc(group, func(a, b Output) int { return rank(a) - rank(b) })
	return group
}
