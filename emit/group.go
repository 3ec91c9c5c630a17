package emit

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/sparse"
	"mogrify/emit/outfile"
	"mogrify/transform/tempfile"
	"mogrify/transform/tree"
)

// A groupWriter writes the outputs that share one image, such as a raw disk, its qcow2 and its bmap.
// The image is built for the first output: in that output's own file if the output is the plain
// image, and otherwise in a scratch file.
type groupWriter struct {
	run   *Run
	image *format.Image // nil until it is built
}

// stageGroup writes outputs that share one image, and keeps them in r.waiting for [Run.Stage] to return.
func (r *Run) stageGroup(ctx context.Context, root *tree.Node, outputs []Output) error {
	o := r.options
	// Each output that contains the disk checks the same partition lines, and would give the same warnings
	// again. So repeated warnings are dropped.
	warned := map[string]bool{}
	o.Warn = func(message string) {
		if !warned[message] {
			warned[message] = true
			r.options.warn(message)
		}
	}
	o.isHashed = slices.ContainsFunc(outputs, func(out Output) bool { return r.typeOf(out).Hashes })
	g := &groupWriter{run: r}
	for _, out := range outputs {
		if r.waiting[out] != nil { // A device such as /dev/null can be named twice.
			continue
		}
		w, err := prepare(out, o)
		if err != nil {
			return err
		}
		if w.rawDisk != nil && r.disk != nil {
			g.image = r.disk // An earlier group has built the disk.
		}
		staged, err := w.stage(root, &r.options, func(j *format.Job) (outfile.Pending, error) {
			return stageFile(ctx, out.Path, o.Stdout, func(f *outfile.File) error { return g.write(ctx, j, w, f) })
		})
		if err != nil {
			return err
		}
		// An output such as a .verity holds no entries, so its summary has only a size.
		if r.typeOf(out).Describes != nil {
			staged.Summary = Summary{Size: staged.Size}
		}
		r.waiting[out] = staged
		r.written[out] = true
	}
	// Later groups reuse the disk only if it is in one of the run's own outputs. Run.Stage also writes
	// files that are not among those outputs, such as the input of a script, and the script may change its input.
	first := outputs[0]
	if r.typeOf(first).IsDisk && slices.Contains(r.outputs, first) {
		r.disk = g.image
	}
	return nil
}

// write writes one output of the group, and first builds the shared image if there is none yet.
func (g *groupWriter) write(ctx context.Context, j *format.Job, w *outputWriter, out *outfile.File) error {
	switch {
	case g.image == nil && w.File != nil: // The output is the image itself.
		if err := w.writeFile(ctx, j, out, &g.run.options); err != nil {
			return err
		}
		return g.setImage(j, w, out)
	case w.File != nil: // The output is another copy of the image.
		return j.WriteSeekable(out, func(f *os.File) error { return sparse.Copy(ctx, f, g.image.File) })
	case g.image == nil && w.rawDisk == nil:
		// The output, such as a bmap, is made from a finished image. An earlier group wrote that image,
		// and its file is no longer available.
		const text = "%s cannot be written, since the run has already written the image that it describes"
		return fmt.Errorf(text, w.request.Path)
	case g.image == nil: // The output is the disk in another form, and no output has the raw disk.
		if err := g.buildScratch(ctx, j, w); err != nil {
			return err
		}
	}
	j.Size = 0 // buildScratch may have left the size of the raw disk here.
	j.Progress = g.run.options.progress(w.request.Path, g.image.Size)
	if g.run.options.Verify && w.rawDisk != nil {
		return w.writeVerifiedConversion(ctx, j, g.image, out)
	}
	return w.FromImage(ctx, j, g.image, out)
}

// setImage records the file that j has just written as the group's image.
func (g *groupWriter) setImage(j *format.Job, w *outputWriter, out *outfile.File) error {
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	g.image = &format.Image{
		File:       f,
		Size:       j.Size,
		IsDisk:     w.rawDisk != nil,
		Allocated:  sparse.Allocated(f, j.Size),
		RootHashes: j.RootHashes,
	}
	return nil
}

// buildScratch builds the disk in a file that is never committed.
func (g *groupWriter) buildScratch(ctx context.Context, j *format.Job, w *outputWriter) error {
	r := g.run
	scratch, err := createScratch(ctx, w.request.Path)
	if err != nil {
		return fmt.Errorf("cannot make the raw disk for %s: %w", w.request.Path, err)
	}
	if r.scratch != nil { // This file is left from an earlier attempt that failed to build the disk.
		r.scratch.Discard()
	}
	r.scratch = scratch
	f, err := scratch.Seekable()
	if err != nil {
		return err
	}
	err = w.rawDisk.File(ctx, j, scratch)
	if err == nil && r.options.Verify {
		err = w.verifyDisk(ctx, j, f)
	}
	_ = os.Remove(f.Name()) // From here on, not even a kill leaves the file behind.
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok && pathErr.Path == f.Name() {
		dir := filepath.Dir(f.Name())
		return fmt.Errorf("cannot write the raw disk for %s in %s: %w", w.request.Path, dir, pathErr.Err)
	}
	if err != nil {
		return err
	}
	err = g.setImage(j, w, scratch)
	r.disk = g.image
	return err
}

// createScratch creates a file beside output, since that directory is more likely to have room than
// TMPDIR. It falls back to TMPDIR for a pipe, a device or a directory that is not writable.
func createScratch(ctx context.Context, output string) (*outfile.File, error) {
	if path, hasDir := resolveOutput(output); hasDir {
		if f, err := outfile.Create(ctx, tempfile.NameBeside(path), nil); err == nil {
			return f, nil
		}
	}
	// The slash puts the file inside TMPDIR, and not beside it. The nil is the writer for standard output, which
	// is not needed because the name is never "-".
	return outfile.Create(ctx, tempfile.NameBeside(os.TempDir()+"/"), nil)
}
