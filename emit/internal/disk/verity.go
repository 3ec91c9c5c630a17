package disk

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"slices"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/verity"
	"mogrify/emit/internal/volume"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

const verityBlockSize = 4096

// maxHashedText is the size of the largest file with roothash=, which is held in memory.
const maxHashedText = 1 << 30

// parseVerity gives a partition with verity=true its hash partition. That is a raw
// one, whose source is made when the data has been written.
func (ps *parser) parseVerity(p *Partition, line *lexer.Action) (err error) {
	if !p.Verity || line.Get(hashPartitionAttribute) != "" {
		return nil
	}
	if p.id != (volume.GUID{}) {
		return errors.New("with verity=true the partition's UUID is half of the root hash, so it cannot be given")
	}
	h := &Partition{Volume: volume.New(&raw), pos: p.pos, final: p.final, isHashes: true}
	h.Mount, h.Align = "none", volume.Mebibyte
	h.hasMBRType, h.mbrType = ps.isMBR, mbrLinux
	h.source = &payload{new(tree.Inode)}
	h.Planner = &rawPlanner{h.source}
	if p.number != 0 {
		h.number = p.number + 1
	}
	if name := p.name + "-verity"; p.name != "" && checkName(name) == nil {
		h.name = name
	}
	types := verityTypes[line.Get("arch")]
	byMount := map[string]string{"/": types.rootHash, "/usr": types.usrHash}
	h.kind, err = parseType(cmp.Or(byMount[p.Mount], "linux"))
	p.hashes = h
	return err
}

// hash makes the content of the hash partition of p, which has been written to f.
// It gives both partitions their UUIDs.
func (d *disk) hash(ctx context.Context, j *format.Job, f *os.File, p *Partition) error {
	// Every byte is hashed, so even free blocks must read as zeros on a used card.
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
	p.rootHash, err = verity.Write(ctx, hashes, io.NewSectionReader(f, p.Offset, p.Size), p.Size, j.Jobs)
	if err != nil {
		return err
	}
	if !p.keepsIDs {
		p.id, p.hashes.id = volume.GUID(p.rootHash[:16]), volume.GUID(p.rootHash[16:])
	}
	p.hashes.source.Source = "the hash tree"
	for _, other := range d.partitions {
		if other != p && other.id == p.id && !d.isMBR {
			const text = "the partition has the same bytes as the one at %s, and so the same root hash and PARTUUIDs"
			j.Warn(p.pos.Errorf(text, other.pos).Error())
		}
	}
	p.hashes.source.Content = tree.SectionContent(hashes, 0, size)
	return p.hashes.Plan(ctx, j)
}

// rootHashUsers returns the files that have roothash=, and the partition whose hash
// they get: the only one with verity=true, or else the root.
func (d *disk) rootHashUsers() (files []*tree.Node, hashed *Partition, _ error) {
	candidates := slices.DeleteFunc(slices.Clone(d.partitions), func(p *Partition) bool { return !p.Verity })
	for _, p := range candidates {
		if len(candidates) == 1 || p.Mount == "/" {
			hashed = p
		}
	}
	for _, p := range d.partitions {
		if p.Root == nil {
			continue
		}
		for n := range p.Root.All() {
			switch {
			case n.Attr("roothash") == "":
			case n.Kind != tree.File:
				return nil, nil, n.Errorf("roothash= is only for a file")
			case len(candidates) == 0:
				return nil, nil, n.Errorf("roothash= needs a partition with verity=true")
			case hashed == nil:
				const text = "roothash= could mean the partition at %s or at %s; only one may have verity=true, unless it is /"
				return nil, nil, n.Errorf(text, candidates[0].pos, candidates[1].pos)
			case p == hashed:
				const text = "roothash= would change the partition at %s, whose hash it is; put the file in another partition"
				return nil, nil, n.Errorf(text, p.pos)
			default:
				files = append(files, n)
			}
		}
	}
	return files, hashed, nil
}

// insertRootHash gives each file an inode of its own, with the hash in its content.
// The old inodes stay as they are, since the other outputs of a run share them.
func insertRootHash(ctx context.Context, files []*tree.Node, hash [32]byte) error {
	replaced := map[*tree.Inode]*tree.Inode{} // so that hard links stay
	for _, n := range files {
		if replaced[n.Inode] == nil {
			content, err := replaceText(ctx, n.Content, n.Attr("roothash"), hex.EncodeToString(hash[:]))
			if err != nil {
				return n.Errorf("roothash=%s: %w", lexer.Quote(n.Attr("roothash")), err)
			}
			clone := n.Clone()
			clone.Content = content
			replaced[n.Inode] = clone
		}
		n.Inode = replaced[n.Inode]
	}
	return nil
}

func replaceText(ctx context.Context, content *tree.Content, old, replacement string) (*tree.Content, error) {
	if content.Size > maxHashedText {
		return nil, errors.New("the file is larger than 1 GiB")
	}
	data := make([]byte, content.Size)
	if err := content.Read(ctx, data, func([]byte, int64) error { return nil }); err != nil {
		return nil, err
	}
	if !bytes.Contains(data, []byte(old)) {
		return nil, errors.New("the file does not contain that text")
	}
	data = bytes.ReplaceAll(data, []byte(old), []byte(replacement))
	return tree.SectionContent(bytes.NewReader(data), 0, int64(len(data))), nil
}
