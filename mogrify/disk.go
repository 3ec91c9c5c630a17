package mogrify

import (
	"context"
	"fmt"

	"mogrify/emit"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// diskPayloadFinder returns a function that finds the payload of a blob or of a raw partition.
// Only the writer of a disk calls the function, so other outputs do not need those files to
// exist. Each payload is found once, since finding it may run a command.
func (img *Image) diskPayloadFinder(outputs []emit.Output) func(context.Context, *tree.Inode) (*tree.Content, error) {
	found := map[string]*tree.Content{}
	return func(ctx context.Context, file *tree.Inode) (*tree.Content, error) {
		key := fmt.Sprintf("%q %v", file.Source, file.Attrs)
		if found[key] != nil {
			return found[key], nil
		}
		content, err := img.store.Locate(ctx, file)
		if err != nil {
			return nil, err
		}
		if path := content.HostPath(); path != "" {
			for _, out := range outputs {
				if sameFile(out.Path, path) {
					return nil, fmt.Errorf("its payload is the output %s, which is not written over", out.Path)
				}
			}
			img.store.AddDependency(path)
		}
		found[key] = content
		// Check the outputs against the inputs again, because the payload is a new input.
		if err := img.checkOverlap(outputs); err != nil {
			return nil, err
		}
		return content, img.checkInPlace(ctx, outputs)
	}
}

// diskLines returns the partition and blob lines.
//
// When a feature's fstab gives no size to a filesystem that may grow, its line gets a journal
// of 512M. If a transform has since made the partition small, that journal size is removed.
// The attribute origin tells such a generated line from a line that a user wrote.
func (img *Image) diskLines() []lexer.Action {
	const smallPartition = 2 << 30
	lines := img.metadataLines("partition")
	for i, a := range lines {
		size, err := tree.ParseSize(a.Get("size"))
		isSmall := err == nil && size < smallPartition || a.Get("size") == "min"
		if isSmall && a.Get("journal-size") == "512M" && a.Get("origin") != "" {
			lines[i] = a.Clone()
			lines[i].Delete("journal-size")
		}
	}
	return append(lines, img.metadataLines("blob")...)
}
