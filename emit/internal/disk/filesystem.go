package disk

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"strings"

	"mogrify/emit/internal/ext4"
	"mogrify/emit/internal/tool"
	"mogrify/emit/internal/vfat"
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
	if p.Filesystem == "vfat" {
		id = strings.ToUpper(id[:4] + "-" + id[4:8])
	}
	p.uuid = cmp.Or(p.uuid, id)
}

// needs returns about how many bytes the content takes.
func (p *Partition) needs() int64 {
	switch p.Filesystem {
	case "ext4":
		return ext4.Needs(p.root)
	case "vfat":
		return vfat.Needs(p.root)
	}
	return 0
}

// measure gives p a size, unless it has one: half as much again as it needs.
func (p *Partition) measure() {
	p.Size = cmp.Or(p.Size, max(leastSize, p.needs()*3/2+16*mebibyte)&^(mebibyte-1))
}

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
	switch {
	case err != nil:
	case p.Filesystem == "ext4":
		p.root.CountLinks()
		err = ext4.Write(ctx, f.Name(), p.Size, p.root, ext4.Options{Label: p.Label, UUID: p.uuid, MountOptions: strings.Split(p.options, ","), Time: time})
	case p.Filesystem == "vfat":
		o := vfat.Options{Label: p.Label, ID: strings.ReplaceAll(p.uuid, "-", ""), Time: time, Syslinux: p.syslinux, Lose: lose}
		err = vfat.Write(ctx, f.Name(), p.Size, p.root, o)
	default:
		_, err = f.WriteAt(p.swapHeader(), 0)
	}
	if errors.Is(err, tool.ErrFull) {
		err = fmt.Errorf("the content of %s, about %s, does not fit in %s of size=%s", p.Mount, sizeText(p.needs()), p.Filesystem, sizeText(p.Size))
	}
	return p.pos.Wrap(err)
}

func sizeText(size int64) string {
	if size < mebibyte {
		return fmt.Sprintf("%dKiB", (size+1023)>>10)
	}
	return fmt.Sprintf("%dMiB", (size+mebibyte-1)/mebibyte)
}

// swapHeader is the first page of a swap area, for pages of 4 KiB.
func (p *Partition) swapHeader() []byte {
	const pageSize, version = 4096, 1
	page := make([]byte, pageSize)
	id, _ := parseGUID(p.uuid)
	le.PutUint32(page[1024:], version)
	le.PutUint32(page[1028:], uint32(p.Size/pageSize-1)) // the last page
	copy(page[1036:], id[:])
	copy(page[1052:], p.Label)
	copy(page[pageSize-10:], "SWAPSPACE2")
	return page
}
