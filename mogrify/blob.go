package mogrify

import (
	"context"
	"fmt"

	"mogrify/emit"
	"mogrify/transform/tree"
)

// diskPayloads returns a function that finds the payload of a blob or of a raw
// partition. Only a disk calls it, so no other output needs those files to exist.
// Each payload is found once, since finding it may run a command.
func (img *Image) diskPayloads(outputs []emit.Output) func(context.Context, *tree.Inode) (*tree.Content, error) {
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
			img.store.Note(path)
		}
		found[key] = content
		if err := img.checkOverlap(outputs); err != nil {
			return nil, err
		}
		return content, img.checkInPlace(ctx, outputs)
	}
}
