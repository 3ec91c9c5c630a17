package disk

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/verity"
	"mogrify/emit/internal/volume"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// parseVerity creates the hash partition of a partition with verity=true, unless the line names an
// existing hash partition.
func (ps *parser) parseVerity(p *Partition, line *lexer.Action) (err error) {
	if !p.Verity || line.Get(hashPartitionAttribute) != "" {
		return nil
	}
	if p.id != (volume.GUID{}) {
		return errors.New("with verity=true the partition's UUID is half of the root hash, so it cannot be given")
	}
	h := &Partition{Volume: volume.New(&raw), pos: p.pos, final: p.final, isHashPartition: true}
	h.Mount, h.Align = "none", volume.Mebibyte
	h.hasMBRType, h.mbrType = ps.isMBR, mbrLinux
	h.expectHashTree()
	if p.number != 0 {
		h.number = p.number + 1
	}
	if name := p.name + "-verity"; p.name != "" && checkName(name) == nil {
		h.name = name
	}
	types := verityTypes[line.Get("arch")]
	byMount := map[string]string{"/": types.rootVerity, "/usr": types.usrVerity}
	h.typeGUID, err = parseType(cmp.Or(byMount[p.Mount], "linux"))
	p.hashPartition = h
	return err
}

// expectHashTree makes p a raw partition with an empty payload, which [disk.buildHashTree] fills later.
func (p *Partition) expectHashTree() {
	p.source = &payload{new(tree.Inode)}
	p.Planner = &rawPlanner{p.source}
}

// buildHashTree computes the content of the hash partition of p. The partition p must have been written to f.
// Unless p.keepsIDs is set, the two halves of the root hash become the UUIDs of p and of its hash partition.
func (d *disk) buildHashTree(ctx context.Context, j *format.Job, f *os.File, p *Partition) error {
	// Every byte is hashed, so even free blocks must read as zeros. A flasher would skip a hole, and leave the
	// old bytes of the card or drive there.
	if err := volume.FillHoles(ctx, f, p.Offset, p.Size); err != nil {
		return err
	}
	hashes, err := d.newSpool()
	if err != nil {
		return err
	}
	size := verity.Size(p.Size)
	if err := hashes.Truncate(size); err != nil {
		return err
	}
	root, err := verity.Write(ctx, hashes, io.NewSectionReader(f, p.Offset, p.Size), p.Size, j.Jobs)
	if err != nil {
		return err
	}
	p.rootHash = root[:]
	if !p.keepsIDs {
		p.id = volume.GUID(p.rootHash[:16])
		p.hashPartition.id = volume.GUID(p.rootHash[16:])
	}
	p.hashPartition.source.Source = "the hash tree" // Error messages use this name.
	for _, other := range d.partitions {
		if other != p && other.id == p.id && !d.isMBR {
			const text = "the partition has the same bytes as the partition at %s, " +
				"and therefore the same root hash and PARTUUIDs"
			j.Warn(p.pos.Errorf(text, other.pos).Error())
		}
	}
	p.hashPartition.source.Content = tree.SectionContent(hashes, 0, size)
	return p.hashPartition.Plan(ctx, j)
}
