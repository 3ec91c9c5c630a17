// Package disk writes and reads disk images that have a GPT or an MBR.
//
// The writer takes a tree with partition and blob lines, and gives a sparse file. It gives each
// mount point its subtree, plans the filesystems, and then places and writes them one after
// another. Nothing is mounted. The file has holes only where the bytes do not matter, so a flasher
// may skip the holes. Start reading at [Format] and at the method write in disk.go.
//
// The reader takes a disk image and gives a [Source]: one tree for all partitions, and lines that
// describe the layout. Start reading at [ReadTable] and [Source.ReadAll]. The lines point back to
// the Source, so the writer can copy the table and the partitions that have not changed; see
// edit.go.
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

// A partitionTable holds everything that is written to a GPT or an MBR.
type partitionTable struct {
	settings
	partitions []*Partition // in the order in which they are placed
	size       int64        // of the disk
	bootCode   []byte

	guid      volume.GUID // of a GPT
	signature uint32      // of an MBR
	style     tableStyle
}

// A disk is the output that the partition and blob lines describe. It can be written only once.
type disk struct {
	partitionTable
	blobs  []*blob
	locate Locate     // nil if payloads are paths on the host
	spools []*os.File // temporary files for partitions and hash trees; removed when the disk has been written

	recompresses bool    // options ask for read-only partitions to be written anew
	keptTable    *Source // the input whose table is copied, if the layout is unchanged
}

// write writes the tree of a job to f, which is empty. It leaves the tree as it is.
func (d *disk) write(ctx context.Context, j *format.Job, f *os.File) error {
	defer d.removeSpools()
	// The partitions share their inodes with the job's tree, and each filesystem overwrites the
	// link counts with its own.
	defer j.Root.CountLinks()
	if err := d.assignContents(ctx, j); err != nil {
		return err
	}
	if err := d.plan(ctx, j); err != nil {
		return err
	}
	if err := d.writePartitions(ctx, j, f); err != nil {
		return err
	}
	d.checkKeptFstab(ctx, j)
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

// assignContents gives each partition its files or its payload, and its UUIDs.
func (d *disk) assignContents(ctx context.Context, j *format.Job) error {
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
	var fstab *tree.Inode // Its content is set below, once the UUIDs are known.
	if d.generatesFstab() {
		fstab = &tree.Inode{Kind: tree.File, Mode: 0o644, Time: newest, Content: new(tree.Content)}
	}
	if err := splitTree(j, d.partitions, fstab, newest); err != nil {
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
	seed, err := d.newSeed(ctx, j.Root, payloads)
	if err != nil {
		return err
	}
	d.assignIDs(seed)
	if fstab != nil {
		text := d.fstab()
		fstab.Content = tree.SectionContent(strings.NewReader(text), 0, int64(len(text)))
	}
	return nil
}

// newSeed returns the seed from which UUIDs are derived. The seed depends on the tree and on the
// payloads. If the input's table is kept, the disk's id serves instead, so that no file is read.
func (d *disk) newSeed(ctx context.Context, root, payloads *tree.Node) (volume.Seed, error) {
	if d.keptTable != nil {
		return sha256.Sum256([]byte(d.id)), nil
	}
	seed, err := volume.NewSeed(ctx, root)
	if err != nil || payloads.Len() == 0 {
		return seed, err
	}
	payloadSeed, err := volume.NewSeed(ctx, payloads)
	return sha256.Sum256(append(seed[:], payloadSeed[:]...)), err
}

// assignIDs derives the ids that the lines do not give, for the disk, the partitions and their
// filesystems.
func (d *disk) assignIDs(seed volume.Seed) {
	d.guid = seed.GUID("disk")
	d.signature = max(le.Uint32(d.guid[:]), 1) // Linux takes 0 for no signature.
	if guid, ok := volume.ParseGUID(d.id); ok {
		d.guid = guid
	}
	if signature, ok := parseSignature(d.id); ok {
		d.signature = signature
	}
	for i, p := range d.partitions {
		p.DeriveUUID(seed, i)
		derived := seed.GUID(fmt.Sprint("partition ", i))
		// A nameless filesystem, such as squashfs, cannot store p.UUID, so the partition gets that UUID instead.
		// The UUID has been checked or derived by now, so it is valid.
		if p.FS.Nameless {
			derived, _ = volume.ParseGUID(p.UUID)
		}
		p.id = cmp.Or(p.id, derived)
	}
}

// plan computes the partition sizes that can be known before writing. If some files are to contain a
// dm-verity root hash, the hashed partition is first written to a temporary file, because inserting the hash
// changes the sizes of those files.
func (d *disk) plan(ctx context.Context, j *format.Job) error {
	files, hashed, err := d.findRootHashFiles()
	if err != nil {
		return err
	}
	if len(files) > 0 && !hashed.isCopied {
		if err := hashed.plan(ctx, j); err != nil {
			return hashed.wrapError(err)
		}
		if err := d.writeToSpool(ctx, j, hashed); err != nil {
			return err
		}
	}
	if len(files) > 0 {
		if err := insertRootHash(ctx, files, hashed.rootHash); err != nil {
			return err
		}
	}
	for _, p := range d.partitions {
		// Skip what is already written or is only copied. A hash partition is planned when its data is hashed.
		if p.spool != nil || p.isHashPartition || p.isCopied {
			continue
		}
		if err := p.plan(ctx, j); err != nil {
			return p.wrapError(err)
		}
		if p.hashPartition == nil || d.isWrittenBefore(p, p.hashPartition) {
			continue
		}
		// The hash partition is written before p, so p must be hashed now.
		if err := d.writeToSpool(ctx, j, p); err != nil {
			return err
		}
	}
	return nil
}
