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

func newSeed(root *tree.Node) seed {
	h := sha256.New()
	for path, n := range root.Paths() {
		if fmt.Fprintln(h, path, n.StatMode(), n.UID, n.GID, n.Time); n.Kind == tree.File {
			fmt.Fprintln(h, n.Content.Size)
		}
	}
	return seed(h.Sum(nil))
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

// measure gives p a size, unless it has one: half as much again as it needs.
func (p *Partition) measure() {
	var needs int64
	switch p.Filesystem {
	case "ext4":
		needs = ext4.Needs(p.root)
	case "vfat":
		needs = vfat.Needs(p.root)
	}
	p.Size = cmp.Or(p.Size, max(leastSize, needs+needs/2+16*mebibyte)&^(mebibyte-1))
}

// WriteFilesystem writes root to f as one filesystem, with no partition table.
func WriteFilesystem(ctx context.Context, f *os.File, root *tree.Node, p Partition, lose func(*tree.Node, string)) error {
	p.root = root
	p.identify(newSeed(root), 0)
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
		err = fmt.Errorf("the content of %s, about %d MiB, does not fit in its size of %d MiB", p.Mount, (ext4.Needs(p.root)+mebibyte-1)/mebibyte, p.Size/mebibyte)
	}
	return p.pos.Wrap(err)
}

// swapHeader is the first page of a swap area, for pages of 4 KiB. On a machine
// with larger ones, swapon rewrites it.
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
