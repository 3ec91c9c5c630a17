package emit

import (
	"context"
	"fmt"
	"os"
	"slices"

	"mogrify/emit/infile"
	"mogrify/emit/internal/disk"
	"mogrify/emit/internal/format"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/volume"
	"mogrify/emit/outfile"
	"mogrify/transform/tree"
)

// verifyDisk reads back the raw disk in f. Each filesystem is verified like a separate image of the
// same type.
func (w *outputWriter) verifyDisk(ctx context.Context, j *format.Job, f *os.File) error {
	volumes, err := w.rawDisk.Readback.Disk(ctx, f)
	if err != nil {
		return fmt.Errorf("--verify: %s is not kept: %w", w.request.Path, err)
	}
	// The loop below points j.Root at each partition's part of the tree, and counts the links within that part.
	// The whole tree and its link counts are restored at the end.
	whole := j.Root
	defer func() {
		j.Root = whole
		whole.CountLinks()
	}()
	for _, v := range volumes {
		name := fmt.Sprintf("%s: partition %d", w.request.Path, v.Number)
		out := Output{Path: name, Type: v.Type}
		var o Options
		// The type is that of a filesystem which has just been written, so chooseType cannot fail.
		if typ, _ := chooseType(out, &o); typ.Filesystem.ReadOnly {
			// Repeat the settings with which a read-only filesystem was written, because they decide what
			// it leaves out of the tree, and so which differences are expected.
			o.Settings = slices.Concat(w.request.Settings.Lines, v.Settings)
			o.Tuning = w.request.Settings.Words // These are the arguments of -X.
			o.Compression = w.request.Flags.Compression
		}
		partition, err := prepare(out, o)
		if err != nil {
			return err
		}
		partition.Readback.Offset = v.Offset
		j.Root = v.Root
		j.Root.CountLinks()
		if err := partition.verify(ctx, j, f.Name()); err != nil {
			return err
		}
	}
	return nil
}

// writeVerifiedConversion writes a qcow2 or a compressed disk, and compares its decoded bytes with
// the raw disk.
func (w *outputWriter) writeVerifiedConversion(
	ctx context.Context, j *format.Job, raw *format.Image, out *outfile.File,
) error {
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	if err := w.FromImage(ctx, j, raw, out); err != nil {
		return err
	}
	var images infile.Set
	images.SetSpooling(spoolingBeside(w.request.Path))
	defer images.Close()
	img, err := images.Read(ctx, f.Name(), infile.Options{Label: w.request.Path, ContentsOnly: true})
	if err != nil {
		return fmt.Errorf("--verify cannot read back %w", err)
	}
	content, err := img.Content(&tree.Inode{Source: disk.WholeDisk})
	if err != nil {
		return fmt.Errorf("--verify cannot read back %w", err)
	}
	store, _ := content.Store()
	written, _ := store.(*input.File) // A disk's bytes are always in such a store.
	// A qcow2 is padded to whole sectors of 512 bytes, and the padding is not compared.
	if written.Size == volume.RoundUp(raw.Size, 512) {
		written, _ = written.Section(0, raw.Size) // The range lies within the file.
	}
	if err := disk.CompareBytes(ctx, written.Set().NewFile(raw.File, raw.Size), written); err != nil {
		return fmt.Errorf("--verify: %s differs from the raw disk, so it is not kept: %w", w.request.Path, err)
	}
	return nil
}
