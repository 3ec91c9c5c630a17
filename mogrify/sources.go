package mogrify

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"mogrify/mogrify/internal/dpkg"
	"mogrify/transform/tree"
)

// sources returns the source package of each inode that will be the same in
// every root with that version of the package. So it leaves out what two sources
// share, and the files in etc, which people and scripts edit.
func (img *Image) sources(ctx context.Context) (map[*tree.Inode]string, error) {
	packages, err := img.packages(ctx)
	if err != nil {
		return nil, err
	}
	sources := map[*tree.Inode]string{}
	for _, p := range packages {
		list, err := img.readFile(ctx, p.ListFiles()...)
		if err != nil && !errors.Is(err, errNotInImage) {
			return nil, err
		}
		name, _ := p.Source()
		name = cmp.Or(name, p["package"])
		for _, path := range dpkg.ParseList(string(list)) {
			n, _ := img.tree.Root.Lookup(path, 0)
			if n == nil || n.Kind == tree.Dir || strings.HasPrefix(path, "etc/") {
				continue
			}
			other, isClaimed := sources[n.Inode]
			if !isClaimed {
				sources[n.Inode] = name
			} else if other != name {
				sources[n.Inode] = ""
			}
		}
	}
	return sources, nil
}
