package mogrify

import (
	"cmp"
	"context"
	"errors"
	"os"
	"slices"

	"mogrify/emit"
	"mogrify/emit/outfile"
	"mogrify/mogrify/internal/dpkg"
	"mogrify/transform/tree"
)

// A Companion is a text file, such as a depfile, that is written together with the images.
type Companion struct {
	Path string // "-" is standard output
	Text func(*Image) []byte
	// Earlier reports whether a file that begins with firstBytes was written by an earlier run.
	// It is called if a file already exists at Path and a scan has added that file to the image.
	// If Earlier returns true, the file is left out of the image. Otherwise [Image.Emit] fails.
	Earlier func(firstBytes []byte) bool
}

// withInputOptions returns o with the options that come from the input: the disk's layout,
// the settings and the base image.
func (img *Image) withInputOptions(o emit.Options) emit.Options {
	o.Partitions = img.diskLines()
	o.Settings = img.metadataLines("set")
	o.Base = img.scans.base
	return o
}

// Check reports the errors of [Image.Emit] that can be found without writing: bad options,
// missing programs, outputs that nothing can make, and files that overlap.
func (img *Image) Check(outputs []emit.Output, o emit.Options) error {
	img.outputs = outputPaths(outputs)
	if img.empty && len(outputs) > 0 {
		return errNothingToWrite
	}
	err := cmp.Or(img.checkReadOptions(), img.checkOverlap(outputs), img.checkScanOverlap(outputs, o.Replace))
	if err != nil {
		return err
	}
	// Rules and scripts may still point entries at other images, so emitOnce checks this again.
	if err := img.checkInPlace(context.Background(), outputs); err != nil {
		return err
	}
	o = img.withInputOptions(o)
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

func outputPaths(outputs []emit.Output) (paths []string) {
	for _, out := range outputs {
		paths = append(paths, out.Path)
	}
	return paths
}

func (img *Image) companionPaths() (paths []string) {
	for _, c := range img.options.Companions {
		paths = append(paths, c.Path)
	}
	return paths
}

// Emit writes the outputs and [Options.Companions], and returns a summary of each output.
// No file appears until all are written.
func (img *Image) Emit(ctx context.Context, outputs []emit.Output, o emit.Options) (_ []emit.Summary, err error) {
	defer func() { err = img.source.explain(err) }()
	if err := img.Check(outputs, o); err != nil {
		return nil, err
	}
	img.warnOfUnusedOptions(outputs, o)
	if !img.options.LiveFiles {
		return img.emitOnce(ctx, outputs, o)
	}
	// If writing fails because a file has changed while it was read, writing starts again.
	maxTries := 3
	if slices.ContainsFunc(outputs, mayBeStreamed) {
		maxTries = 1 // The reader of a stream would get a part of an image, and then a whole image.
	}
	for try := 1; ; try++ {
		summaries, err := img.emitOnce(ctx, outputs, o)
		if err != nil && (try == maxTries || !errors.Is(err, tree.ErrChanged)) {
			return summaries, err
		}
		// resetChangedFiles is called after a success too, because it warns of the files that have changed.
		img.resetChangedFiles()
		if err == nil {
			return summaries, nil
		}
	}
}

// mayBeStreamed reports whether bytes may reach the reader of out before the output is committed. Squashfs is
// always built in a temporary file. Any symbolic link counts as a stream, because /dev/fd/N is such a link.
func mayBeStreamed(out emit.Output) bool {
	if cmp.Or(out.Type, emit.TypeOf(out.Path)) == "squashfs" {
		return false
	}
	info, err := os.Lstat(out.Path)
	return out.Path == "-" || err == nil && !info.Mode().IsRegular() && !info.IsDir()
}

// warnOfUnusedOptions warns of each option that no output uses. If a script makes an output by
// converting an image, the options are checked against the type of that image.
func (img *Image) warnOfUnusedOptions(outputs []emit.Output, o emit.Options) {
	var written []emit.Output
	for _, out := range outputs {
		if ext := img.artifactExt(out); ext != "" {
			_, startExt, _ := img.scriptChain(ext)  // Image.Check has reported any error.
			out = emit.Output{Path: "." + startExt} // Only the extension matters, since it selects the type.
		}
		written = append(written, out)
	}
	if img.usesTailsize || len(outputs) == 0 {
		o.BlockSize = 0 // Do not warn of -b, because a rule's tailsize test also uses the block size.
	}
	o = img.withInputOptions(o)
	for _, warning := range emit.Unused(written, o) {
		img.options.Warn(warning)
	}
}

// resetChangedFiles warns of each file that has changed on the host. It clears the content of
// the file, so that the next try locates the payload again.
func (img *Image) resetChangedFiles() {
	for n := range img.tree.Root.Inodes() {
		if n.Content != nil && n.Content.Changed() {
			img.options.Warn(n.Errorf("%w", tree.ErrChanged).Error())
			n.Content = nil
		}
	}
}

// emitOnce writes each output and companion to a pending file, and then commits them all.
func (img *Image) emitOnce(ctx context.Context, outputs []emit.Output, o emit.Options) ([]emit.Summary, error) {
	if len(outputs) > 0 {
		if err := img.tree.LocateAll(ctx); err != nil {
			return nil, err
		}
		img.store.ReleaseMembers()
	}
	if err := img.dropOldOutputs(outputs); err != nil {
		return nil, err
	}
	if err := img.checkInPlace(ctx, outputs); err != nil {
		return nil, err
	}
	o = img.withInputOptions(o)
	o.InPlace = img.inPlaceSettings(outputs)
	o.Sources = func(ctx context.Context) (map[*tree.Inode]string, error) {
		return dpkg.Sources(ctx, img.tree.Root)
	}
	o.Payload = img.diskPayloadFinder(outputs)
	stager := img.newStager(outputs, o)
	defer stager.close()

	var summaries []emit.Summary
	var written []outfile.Pending
	for _, out := range outputs {
		staged, err := stager.stage(ctx, out)
		if err != nil {
			// If an input has changed, report that instead, because the change makes the input look damaged.
			return nil, cmp.Or(img.store.CheckUnchanged(), err)
		}
		defer staged.Discard()
		summaries = append(summaries, staged.Summary)
		written = append(written, staged)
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

// commit puts the outputs in place, unless an input image has changed. If an output may replace
// an input, the check and the rename happen under a lock. Without it, two runs that edit one
// image could both pass the check, and one edit would be lost.
func (img *Image) commit(written []outfile.Pending, mayReplaceInput bool) error {
	if mayReplaceInput {
		for _, path := range img.outputs {
			unlock := tryLock(path)
			defer unlock()
		}
	}
	if err := img.store.CheckUnchanged(img.outputs...); err != nil {
		return err
	}
	return outfile.Commit(written...)
}
