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

// verifyDisk reads back the raw disk in f. Each filesystem is verified as an image of its type would be.
func (p *prepared) verifyDisk(ctx context.Context, j *format.Job, f *os.File) error {
	volumes, err := p.disk.Readback.Disk(ctx, f)
	if err != nil {
		return fmt.Errorf("--verify: %s is not kept: %w", p.request.Path, err)
	}
	whole := j.Root
	defer func() {
		j.Root = whole
		whole.CountLinks()
	}()
	for _, v := range volumes {
		name := fmt.Sprintf("%s: partition %d", p.request.Path, v.Number)
		out := Output{Path: name, Type: v.Type}
		var o Options
		if k, _ := chooseKind(out, &o); k.Filesystem.ReadOnly { // Its settings decide what it leaves out.
			o.Settings = slices.Concat(p.request.Settings.Lines, v.Settings)
			o.Tuning = p.request.Settings.Words
			o.Compression = p.request.Flags.Compression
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

// writeVerifiedForm writes a qcow2 or a compressed disk, and compares what that holds with the raw disk.
func (p *prepared) writeVerifiedForm(ctx context.Context, j *format.Job, raw *format.Image, out *outfile.File) error {
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	if err := p.FromImage(ctx, j, raw, out); err != nil {
		return err
	}
	var images infile.Set
	defer images.Close()
	img, err := images.Read(ctx, f.Name(), infile.Options{Label: p.request.Path, ContentsOnly: true})
	if err != nil {
		return fmt.Errorf("--verify cannot read back %w", err)
	}
	content, err := img.Content(&tree.Inode{Source: disk.WholeDisk})
	if err != nil {
		return fmt.Errorf("--verify cannot read back %w", err)
	}
	store, _ := content.Store()
	written, _ := store.(*input.File) // A disk's bytes are always in such a store.
	if written.Size == volume.RoundUp(raw.Size, 512) {
		written, _ = written.Section(0, raw.Size) // A qcow2 is padded to whole sectors.
	}
	if err := disk.CompareBytes(ctx, written.Set().NewFile(raw.File, raw.Size), written); err != nil {
		return fmt.Errorf("--verify: %s differs from the raw disk, so it is not kept: %w", p.request.Path, err)
	}
	return nil
}
