package disk

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// Locate finds the content of a file's payload.
type Locate func(ctx context.Context, file *tree.Inode) (*tree.Content, error)

// A payload is the bytes of a blob or of a raw partition. It has the form of a file's inode, so
// that [Locate] can find its content.
type payload struct{ *tree.Inode }

// isPayloadAttribute reports whether an attribute says where a payload is.
func isPayloadAttribute(name string) bool {
	return slices.Contains([]string{"archive", "payload.command", "payload.offset", "payload.size"}, name) ||
		strings.HasPrefix(name, "archive.")
}

// newPayload returns the payload with the given name. It takes from the line the attributes that say where
// the payload is. The content is found later, by [disk.locatePayloads].
func newPayload(name string, line *lexer.Action) (*payload, error) {
	file := &tree.Inode{Kind: tree.File, Source: name, Pos: line.Origin()}
	for _, attr := range line.Attrs {
		if isPayloadAttribute(attr.Name) {
			file.Attrs = append(file.Attrs, attr)
		}
	}
	for _, name := range []string{"archive.offset", "payload.offset", "payload.size"} {
		if text := line.Get(name); text != "" {
			if _, err := tree.ParseSize(text); err != nil {
				return nil, fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	return &payload{file}, nil
}

// sourcePartition returns the partition of an input disk that p stands for, or nil. The content of p must have
// been located.
func (p *payload) sourcePartition() *SourcePartition {
	store, _ := p.Content.Store()
	partition, _ := store.(*SourcePartition)
	return partition
}

// locatePayloads finds the content of all payloads. It returns them as the files of a tree, from which
// [disk.newSeed] computes the seed for the UUIDs.
func (d *disk) locatePayloads(ctx context.Context) (*tree.Node, error) {
	var all []*payload
	for _, b := range d.blobs {
		all = append(all, b.payload)
	}
	for _, p := range d.partitions {
		if p.source != nil && !p.isHashPartition {
			all = append(all, p.source)
		}
	}
	files := tree.NewRoot()
	for i, p := range all {
		var err error
		if d.locate != nil {
			p.Content, err = d.locate(ctx, p.Inode)
		} else {
			p.Content, err = tree.HostContent(p.Source)
		}
		if err != nil {
			return nil, p.Pos.Wrap(err)
		}
		// A partition of an input disk is left out, because computing the seed would read all its
		// holes.
		if p.sourcePartition() == nil {
			files.Link(fmt.Sprint("payload ", i+1), p.Inode)
		}
	}
	files.CountLinks()
	return files, nil
}
