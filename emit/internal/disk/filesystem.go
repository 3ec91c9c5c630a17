package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"mogrify/emit/internal/tool"
	"mogrify/transform/tree"
)

const (
	mebibyte  = 1 << 20
	leastSize = 64 * mebibyte // of a filesystem that fits its content
)

// identify gives p a UUID, unless it has one.
func (p *Partition) identify(ids seed, number int) {
	id := ids.guid(fmt.Sprint("filesystem ", number, p.Mount, p.Label)).String()
	if p.fs().shortID {
		id = strings.ToUpper(id[:4] + "-" + id[4:8])
	}
	p.UUID = cmp.Or(p.UUID, id)
	p.id = ids.guid(fmt.Sprint("partition ", number))
	if p.fs().nameless {
		p.id, _ = parseGUID(p.UUID)
	}
}

// measure gives p a size, unless it has one: half as much again as it needs,
// and room for its journal.
func (p *Partition) measure() {
	if p.Size != 0 || p.IsImage() {
		return
	}
	needs := p.fs().needs(p.root)
	size := max(leastSize, needs*3/2+16*mebibyte)
	if p.journal != 0 {
		// mke2fs gives a journal at most half of what its own tables leave free.
		size += max(p.journal, p.journal*17/8-needs)
	}
	p.Size = size &^ (mebibyte - 1)
}

func wholeMebibytes(size int64) int64 { return (size + mebibyte - 1) &^ (mebibyte - 1) }

// A job is what the filesystems of one image share.
type job struct {
	f    *os.File
	time int64 // the newest in the tree
	lose func(n *tree.Node, what string)
}

// WriteFilesystem writes root to f as one filesystem, with no partition table.
func WriteFilesystem(ctx context.Context, f *os.File, root *tree.Node, p Partition, lose func(*tree.Node, string)) error {
	p.root = root
	if err := p.checkLimits(); err != nil {
		return err
	}
	if p.Filesystem != "ext4" { // which reads the content only once
		ids, err := newSeed(ctx, root)
		if err != nil {
			return err
		}
		p.identify(ids, 0)
	}
	p.measure()
	return p.write(ctx, job{f, root.Newest(), lose})
}

// countLinks counts the names within p, since partitions can share an inode.
func (p *Partition) countLinks() {
	if p.root != nil {
		p.root.CountLinks()
	}
}

func (p *Partition) checkLimits() error {
	if p.root == nil {
		return nil
	}
	p.countLinks()
	return p.fs().limits.Check(p.root)
}

// write adds p to the end of the image.
func (p *Partition) write(ctx context.Context, j job) error {
	if p.IsImage() {
		return p.writeImage(ctx, j.f)
	}
	err := j.f.Truncate(p.start + p.Size)
	if err == nil {
		err = p.fs().write(ctx, j, p)
	}
	if errors.Is(err, tool.ErrFull) {
		err = fmt.Errorf("the content of %s, about %s, does not fit in %s of size=%s", p.Mount, sizeText(p.fs().needs(p.root)+p.journal), p.Filesystem, sizeText(p.Size))
	}
	return p.pos.Wrap(err)
}

// writeImage gives p the size that its filesystem turns out to have, unless it has one.
func (p *Partition) writeImage(ctx context.Context, f *os.File) error {
	if err := f.Truncate(p.start); err != nil {
		return err
	}
	if err := p.Append(ctx, f, p.start, p.root, p); err != nil {
		return err
	}
	info, err := f.Stat()
	if err != nil {
		return err
	}
	size := info.Size() - p.start
	p.Size = cmp.Or(p.Size, wholeMebibytes(size))
	if size > p.Size {
		return p.pos.Errorf("the content of %s takes %s as %s, and does not fit in size=%s", p.Mount, sizeText(size), p.Filesystem, sizeText(p.Size))
	}
	return nil
}

func sizeText(size int64) string {
	if size < mebibyte {
		return fmt.Sprintf("%dKiB", (size+1023)>>10)
	}
	return fmt.Sprintf("%dMiB", (size+mebibyte-1)/mebibyte)
}
