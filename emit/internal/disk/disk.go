// Package disk writes a tree as a disk with a GPT or an MBR. The constructor of
// [Format] reads the partition and blob lines. Its writer gives each mount point
// its subtree, has the filesystems planned, and then places and writes them one
// after another in a sparse file. Nothing is mounted.
//
// [ReadTable] reads a disk as a [Source], whose lines point back to it. The writer
// copies from there the table and the partitions that have not changed.
//
// The file has holes only where the bytes do not matter, so a flasher may skip them.
package disk

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// A table is all that a GPT or an MBR says.
type table struct {
	settings
	partitions []*Partition // in the order in which they are placed
	size       int64        // of the disk
	bootCode   []byte

	guid      volume.GUID // of a GPT
	signature uint32      // of an MBR
	style     tableStyle
}

// A disk is what the lines describe. It is written once.
type disk struct {
	table
	blobs  []*blob
	locate Locate // nil if payloads are paths on the host
	spools []*os.File

	recompresses bool    // options ask for read-only partitions to be written anew
	keptTable    *Source // the input whose table is copied, if the layout is unchanged
}

// write writes the tree of a job to f, which is empty. It leaves the tree as it is.
func (d *disk) write(ctx context.Context, j *format.Job, f *os.File) error {
	defer d.removeSpools()
	defer j.Root.CountLinks() // the inodes are shared, and each filesystem counts its own
	if err := d.distribute(ctx, j); err != nil {
		return err
	}
	if err := d.plan(ctx, j); err != nil {
		return err
	}
	if err := d.writePartitions(ctx, j, f); err != nil {
		return err
	}
	d.size = d.chooseSize()
	if err := f.Truncate(d.size); err != nil {
		return err
	}
	if err := d.writeBlobs(ctx, f); err != nil {
		return err
	}
	byNumber := func(a, b *Partition) int { return cmp.Compare(a.number, b.number) }
	for _, p := range slices.SortedFunc(slices.Values(d.partitions), byNumber) {
		if p.Verity {
			j.RootHashes = append(j.RootHashes, p.rootHash)
		}
	}
	if d.keptTable != nil {
		return d.copyTable(ctx, f)
	}
	if d.isMBR {
		return d.writeMBR(f)
	}
	return d.writeGPT(f)
}

// distribute gives each partition its content and its UUIDs.
func (d *disk) distribute(ctx context.Context, j *format.Job) error {
	payloads, err := d.locatePayloads(ctx)
	if err != nil {
		return err
	}
	if err := d.findOrigins(); err != nil {
		return err
	}
	if err := d.prepareSyslinux(ctx, j.Root); err != nil {
		return err
	}
	newest := j.Root.Newest()
	var fstab *tree.Inode // is filled once the UUIDs are known
	if d.getsFstab() {
		fstab = &tree.Inode{Kind: tree.File, Mode: 0o644, Time: newest, Content: new(tree.Content)}
	}
	if err := divide(j.Root, d.partitions, fstab, j.Lose); err != nil {
		return err
	}
	for _, p := range d.partitions {
		p.Time = newest
	}
	if err := d.planEdit(ctx, j); err != nil {
		return err
	}
	for _, p := range d.partitions {
		if p.isCopied {
			continue
		}
		if err := p.CheckLimits(); err != nil {
			return err
		}
	}
	ids, err := d.newSeed(ctx, j.Root, payloads)
	if err != nil {
		return err
	}
	d.identify(ids)
	if fstab != nil {
		text := d.fstab()
		fstab.Content = tree.SectionContent(strings.NewReader(text), 0, int64(len(text)))
	}
	return nil
}

// newSeed returns the seed of the tree, mixed with that of the payloads if there are any.
// An edit that keeps the table has its ids already, so its files are not read for this.
func (d *disk) newSeed(ctx context.Context, root, payloads *tree.Node) (volume.Seed, error) {
	if d.keptTable != nil {
		return sha256.Sum256([]byte(d.id)), nil
	}
	ids, err := volume.NewSeed(ctx, root)
	if err != nil || payloads.Len() == 0 {
		return ids, err
	}
	more, err := volume.NewSeed(ctx, payloads)
	return sha256.Sum256(append(ids[:], more[:]...)), err
}

// identify gives the disk, the partitions and their filesystems the ids that the lines leave open.
func (d *disk) identify(ids volume.Seed) {
	d.guid = ids.GUID("disk")
	d.signature = max(le.Uint32(d.guid[:]), 1) // Linux takes 0 for no signature.
	if guid, ok := volume.ParseGUID(d.id); ok {
		d.guid = guid
	}
	if signature, ok := parseSignature(d.id); ok {
		d.signature = signature
	}
	for i, p := range d.partitions {
		p.Identify(ids, i)
		derived := ids.GUID(fmt.Sprint("partition ", i))
		if p.FS.Nameless {
			derived, _ = volume.ParseGUID(p.UUID)
		}
		p.id = cmp.Or(p.id, derived)
	}
}

// plan settles the sizes that can be known before writing. If files need a root
// hash, that partition is written first, since the hash changes their sizes.
func (d *disk) plan(ctx context.Context, j *format.Job) error {
	files, hashed, err := d.rootHashUsers()
	if err != nil {
		return err
	}
	if len(files) > 0 && !hashed.isCopied {
		if err := hashed.plan(ctx, j); err != nil {
			return hashed.explain(err)
		}
		if err := d.writeAside(ctx, j, hashed); err != nil {
			return err
		}
	}
	if len(files) > 0 {
		if err := insertRootHash(ctx, files, hashed.rootHash); err != nil {
			return err
		}
	}
	for _, p := range d.partitions {
		if p.spool != nil || p.isHashes || p.isCopied {
			continue
		}
		if err := p.plan(ctx, j); err != nil {
			return p.explain(err)
		}
		if p.hashes == nil || !p.hashes.isPlaced || p.isPlaced && p.Offset < p.hashes.Offset {
			continue
		}
		// The hashes are written before their data, so they must be known by then.
		if err := d.writeAside(ctx, j, p); err != nil {
			return err
		}
	}
	return nil
}
