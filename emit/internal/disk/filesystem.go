package disk

import (
	"cmp"
	"context"
	"crypto/sha256"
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

// A seed stands for an image's inputs. All its UUIDs are derived from it.
type seed [sha256.Size]byte

func newSeed(ctx context.Context, root *tree.Node) (seed, error) {
	h, buf := sha256.New(), make([]byte, 64<<10)
	for path, n := range root.Paths() {
		_, _ = fmt.Fprintln(h, path, n.StatMode(), n.UID, n.GID, n.Time, n.Major, n.Minor, n.Xattrs())
		switch n.Kind {
		case tree.Symlink:
			_, _ = fmt.Fprintln(h, n.Source)
		case tree.File:
			if err := n.Content.Read(ctx, buf, func(piece []byte, offset int64) error {
				if _, _ = fmt.Fprintln(h, offset, len(piece)); !tree.IsZero(piece) {
					h.Write(piece)
				}
				return nil
			}); err != nil {
				return seed{}, n.Errorf("%w", err)
			}
		default:
		}
	}
	return seed(h.Sum(nil)), nil
}

func (s seed) guid(purpose string) guid {
	sum := sha256.Sum256(append(s[:], purpose...))
	g := guid(sum[:16])
	g[6], g[8] = g[6]&0x0f|0x40, g[8]&0x3f|0x80 // marked as random, which all tools accept
	return g
}

// identify gives p a UUID, unless it has one.
func (p *Partition) identify(ids seed, number int) {
	id := ids.guid(fmt.Sprint("filesystem ", number, p.Mount, p.Label)).String()
	if p.fs().shortID {
		id = strings.ToUpper(id[:4] + "-" + id[4:8])
	}
	p.uuid = cmp.Or(p.uuid, id)
}

// measure gives p a size, unless it has one: half as much again as it needs,
// and room for its journal.
func (p *Partition) measure() {
	if p.Size != 0 {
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

// WriteFilesystem writes root to f as one filesystem, with no partition table.
func WriteFilesystem(ctx context.Context, f *os.File, root *tree.Node, p Partition, lose func(*tree.Node, string)) error {
	ids, err := newSeed(ctx, root)
	if err != nil {
		return err
	}
	p.root = root
	p.identify(ids, 0)
	p.measure()
	return p.write(ctx, f, root.Newest(), lose)
}

func (p *Partition) write(ctx context.Context, f *os.File, time int64, lose func(*tree.Node, string)) error {
	err := f.Truncate(p.Size)
	if err == nil {
		err = p.fs().write(ctx, f, p, time, lose)
	}
	if errors.Is(err, tool.ErrFull) {
		err = fmt.Errorf("the content of %s, about %s, does not fit in %s of size=%s", p.Mount, sizeText(p.fs().needs(p.root)+p.journal), p.Filesystem, sizeText(p.Size))
	}
	return p.pos.Wrap(err)
}

func sizeText(size int64) string {
	if size < mebibyte {
		return fmt.Sprintf("%dKiB", (size+1023)>>10)
	}
	return fmt.Sprintf("%dMiB", (size+mebibyte-1)/mebibyte)
}
