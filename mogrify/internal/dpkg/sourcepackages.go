package dpkg

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"mogrify/transform/tree"
)

// Sources returns the name of the source package that each inode comes from. It covers only the
// inodes that are the same in every root with that version of the package. An inode that
// belongs to two source packages has the name "".
func Sources(ctx context.Context, root *tree.Node) (map[*tree.Inode]string, error) {
	packages, err := Read(ctx, root)
	if err != nil {
		return nil, err
	}
	sources := map[*tree.Inode]string{}
	for _, p := range packages {
		paths, err := readFileList(ctx, root, p)
		if err != nil {
			return nil, err
		}
		name, _ := p.Source()
		name = cmp.Or(name, p["package"])
		for _, in := range stableInodes(root, paths) {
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

// stableInodes returns the inodes at the paths of a package, except for those that differ from
// one installation to the next. It leaves out directories, everything below /etc, and links that
// are newer than every regular file of the package. Such a link, like /lib or /var/run, was made
// during the installation, at a path where the package lists a directory.
func stableInodes(root *tree.Node, paths []string) (inodes []*tree.Inode) {
	newest := int64(tree.NoTime)
	for _, path := range paths {
		// Without tree.Follow, a link at the end of the path is not followed. A listed file may be missing.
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
