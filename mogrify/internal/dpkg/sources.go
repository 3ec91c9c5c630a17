package dpkg

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"mogrify/mogrify/internal/treefile"
	"mogrify/transform/tree"
)

// Sources returns the source package of each inode that will be the same in
// every root with that version of the package. One that two sources share has "".
func Sources(ctx context.Context, root *tree.Node) (map[*tree.Inode]string, error) {
	packages, err := Read(ctx, root)
	if err != nil {
		return nil, err
	}
	sources := map[*tree.Inode]string{}
	for _, p := range packages {
		list, err := treefile.ReadIfThere(ctx, root, p.ListFiles()...)
		if err != nil {
			return nil, err
		}
		name, _ := p.Source()
		name = cmp.Or(name, p["package"])
		for _, in := range shipped(root, ParseList(list)) {
			other, isClaimed := sources[in]
			if !isClaimed {
				sources[in] = name
			} else if other != name {
				sources[in] = ""
			}
		}
	}
	return sources, nil
}

// shipped returns the inodes at the paths of a package, but for those that differ
// from one installation to the next: directories, the files in etc, and links that
// are newer than all its files. Those stand in for directories, as lib and var/run do.
func shipped(root *tree.Node, paths []string) (inodes []*tree.Inode) {
	newest := int64(tree.NoTime)
	for _, path := range paths {
		n, _ := root.Lookup(path, 0)
		if n == nil || n.Kind == tree.Dir || strings.HasPrefix(path, "etc/") {
			continue
		}
		inodes = append(inodes, n.Inode)
		if n.Kind == tree.File {
			newest = max(newest, n.Time)
		}
	}
	return slices.DeleteFunc(inodes, func(in *tree.Inode) bool { return in.Time > newest })
}
