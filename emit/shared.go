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

// A group writes the outputs that share one image. The first of them builds it: in
// its own file if it is the plain image, and otherwise in a scratch file.
type group struct {
	run   *Run
	image *format.Image // nil until it is built
}

// stageGroup writes outputs that share one image, and leaves them waiting.
func (r *Run) stageGroup(ctx context.Context, root *tree.Node, outputs []Output) error {
	o := r.options
	warned := map[string]bool{} // Every form of a disk checks the same lines.
	o.Warn = func(message string) {
		if !warned[message] {
			warned[message] = true
			r.options.warn(message)
		}
	}
	o.isHashed = slices.ContainsFunc(outputs, func(out Output) bool { return r.kindOf(out).Hashes })
	g := &group{run: r}
	for _, out := range outputs {
		if r.waiting[out] != nil { // A device such as /dev/null can be named twice.
			continue
		}
		p, err := prepare(out, o)
		if err != nil {
			return err
		}
		if p.disk != nil && r.disk != nil {
			g.image = r.disk
		}
		staged, err := p.stage(root, &r.options, func(j *format.Job) (outfile.Pending, error) {
			return p.stageFile(ctx, &r.options, func(f *outfile.File) error { return g.write(ctx, j, p, f) })
		})
		if err != nil {
			return err
		}
		if r.kindOf(out).Describes != nil {
			staged.Summary = Summary{Size: staged.Size}
		}
		r.waiting[out], r.written[out] = staged, true
	}
	// A file from outside the run does not keep the disk, since a script may change it.
	first := outputs[0]
	if r.kindOf(first).IsDisk && slices.Contains(r.outputs, first) {
		r.disk = g.image
	}
	return nil
}

func (g *group) write(ctx context.Context, j *format.Job, p *prepared, out *outfile.File) error {
	switch {
	case g.image == nil && p.File != nil:
		if err := p.writeFile(ctx, j, out, &g.run.options); err != nil {
			return err
		}
		return g.adopt(j, p, out)
	case p.File != nil:
		return j.WriteSeekable(out, func(f *os.File) error { return sparse.Copy(ctx, f, g.image.File) })
	case g.image == nil && p.disk == nil:
		return fmt.Errorf("%s is staged twice in one run", p.request.Path)
	case g.image == nil:
		if err := g.buildScratch(ctx, j, p); err != nil {
			return err
		}
	}
	j.Size = 0
	j.Progress = g.run.options.progress(p.request.Path, g.image.Size)
	if g.run.options.Verify && p.disk != nil {
		return p.writeVerifiedForm(ctx, j, g.image, out)
	}
	return p.FromImage(ctx, j, g.image, out)
}

// adopt makes what a job has just written the image of the group.
func (g *group) adopt(j *format.Job, p *prepared, out *outfile.File) error {
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	g.image = &format.Image{
		File: f, Size: j.Size, IsDisk: p.disk != nil, Allocated: sparse.Allocated(f, j.Size), RootHashes: j.RootHashes,
	}
	return nil
}

// buildScratch builds the disk in a file that is never committed.
func (g *group) buildScratch(ctx context.Context, j *format.Job, p *prepared) error {
	r := g.run
	scratch, err := createScratch(ctx, p.request.Path)
	if err != nil {
		return fmt.Errorf("cannot make the raw disk for %s: %w", p.request.Path, err)
	}
	if r.scratch != nil { // An earlier try has failed.
		r.scratch.Discard()
	}
	r.scratch = scratch
	f, err := scratch.Seekable()
	if err != nil {
		return err
	}
	err = p.disk.File(ctx, j, scratch)
	if err == nil && r.options.Verify {
		err = p.verifyDisk(ctx, j, f)
	}
	_ = os.Remove(f.Name()) // From here on, not even a kill leaves the file behind.
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok && pathErr.Path == f.Name() {
		dir := filepath.Dir(f.Name())
		return fmt.Errorf("cannot write the raw disk for %s in %s: %w", p.request.Path, dir, pathErr.Err)
	}
	if err != nil {
		return err
	}
	err = g.adopt(j, p, scratch)
	r.disk = g.image
	return err
}

// createScratch makes a file beside an output, where there is likelier to be room
// than in TMPDIR. A pipe, a device and a closed directory leave only TMPDIR.
func createScratch(ctx context.Context, output string) (*outfile.File, error) {
	info, err := os.Stat(output)
	if output != "-" && (err != nil || info.Mode().IsRegular()) {
		if target, err := filepath.EvalSymlinks(output); err == nil {
			output = target
		}
		if f, err := outfile.Create(ctx, tempfile.NameBeside(output), nil); err == nil {
			return f, nil
		}
	}
	return outfile.Create(ctx, tempfile.NameBeside(os.TempDir()+"/"), nil)
}
