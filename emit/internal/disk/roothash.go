package disk

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"slices"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// maxRootHashFileSize limits the size of a file with roothash=, because the file is held in memory.
const maxRootHashFileSize = 1 << 30

// findRootHashFiles returns the files that have roothash=, and the partition whose hash they get. That
// is the only partition with verity=true or, if there are several, the root partition.
func (d *disk) findRootHashFiles() (files []*tree.Node, hashed *Partition, _ error) {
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
				const text = "roothash= could mean the partition at %s or at %s; " +
					"only one may have verity=true, unless it is /"
				return nil, nil, n.Errorf(text, candidates[0].pos, candidates[1].pos)
			case p == hashed:
				const text = "roothash= would change the partition at %s, whose hash it is; " +
					"put the file in another partition"
				return nil, nil, n.Errorf(text, p.pos)
			default:
				files = append(files, n)
			}
		}
	}
	return files, hashed, nil
}

// insertRootHash writes the hash into each file. If a file has roothash=TEXT, the hash replaces every TEXT in
// its content. The files get new inodes, since the other outputs of a run share the old inodes.
func insertRootHash(ctx context.Context, files []*tree.Node, hash []byte) error {
	replaced := map[*tree.Inode]*tree.Inode{} // from old inode to new, so that hard links stay linked
	for _, n := range files {
		if replaced[n.Inode] == nil {
			content, err := replaceText(ctx, n.Content, n.Attr("roothash"), hex.EncodeToString(hash))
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
	if content.Size > maxRootHashFileSize {
		return nil, errors.New("the file is larger than 1 GiB")
	}
	data, err := readAll(ctx, content)
	if err != nil {
		return nil, err
	}
	if !bytes.Contains(data, []byte(old)) {
		return nil, errors.New("the file does not contain that text")
	}
	data = bytes.ReplaceAll(data, []byte(old), []byte(replacement))
	return tree.SectionContent(bytes.NewReader(data), 0, int64(len(data))), nil
}
