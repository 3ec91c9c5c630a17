package ext4

import (
	"context"
	"errors"
	"io"

	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// WriteContents writes the data of the files. Offset 0 of w is the start of the
// filesystem, and w must take writes from several goroutines.
//
// Unless observe is nil, it is called for the first name of each regular file, in
// the order of the paths and never concurrently. The exception is a boot loader's file that must keep its
// old blocks (see bootloader.go): observe is called for such files after all the others. The checksum passed
// to observe has the file's CRC-32C in its high half, and its CRC-32 in the low half.
func (l *Layout) WriteContents(ctx context.Context, w io.WriterAt, observe func(n *tree.Node, sum uint64)) error {
	for _, in := range l.files {
		if in.node.Content.Size != in.size {
			return in.node.Errorf("%w", tree.ErrChanged)
		}
	}
	// Plan has checked that the files fit, so only a file that has changed since can cause this error.
	errGrown := errors.New("the files no longer fit, since one has changed while the image was being made")
	nextSlot, sum := l.firstFileSlot, volume.Sum{}
	r := fileReader{blockSize: l.blockSize, jobs: l.options.Jobs, wantSums: observe != nil}
	r.inOrder = func(b *batch) error {
		done := int64(0)
		for _, p := range b.pieces {
			done += p.length
			sum = sum.Join(p.sum, p.length)
			if observe != nil && p.offset+p.length == p.file.size {
				observe(p.file.node, sum.Value())
				sum = volume.Sum{}
			}
		}
		l.options.Progress(done)
		b.firstSlot = nextSlot
		nextSlot += int64(len(b.data)) / l.blockSize
		if nextSlot > l.slots {
			return errGrown
		}
		return nil
	}
	r.inParallel = func(b *batch) error { return l.writeSlots(w, b.firstSlot, b.data) }
	if err := r.read(ctx, l.files); err != nil {
		return err
	}
	for _, in := range l.loaders {
		sum, err := l.writeLoader(w, in)
		if err != nil {
			return err
		}
		if observe != nil {
			observe(in.node, sum)
		}
	}
	// Now that the holes of all files are known, the extent trees or indirect blocks get their final places.
	l.allocate()
	if l.usedSlots > l.slots {
		return errGrown
	}
	l.contentsWritten = true
	return nil
}

// writeSlots writes data to consecutive slots of the [slotMap], with one write for each contiguous
// range of blocks.
func (l *Layout) writeSlots(w io.WriterAt, first int64, data []byte) error {
	for blocks := range l.blocksOf(first, int64(len(data))/l.blockSize) {
		size := blocks.length * l.blockSize
		if _, err := w.WriteAt(data[:size], blocks.start*l.blockSize); err != nil {
			return err
		}
		data = data[size:]
	}
	return nil
}

// findHoles reads the files to find their blocks of zeros, which need no space. A file
// whose content is not available yet keeps all its blocks.
func (l *Layout) findHoles(ctx context.Context) error {
	var files []*inode
	for _, in := range l.files {
		if store, _ := in.node.Content.Store(); store != nil {
			files = append(files, in)
		}
	}
	nothing := func(*batch) error { return nil }
	r := fileReader{blockSize: l.blockSize, jobs: l.options.Jobs, inOrder: nothing, inParallel: nothing}
	return r.read(ctx, files)
}
