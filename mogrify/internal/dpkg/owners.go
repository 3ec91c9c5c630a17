package dpkg

import (
	"context"

	"mogrify/mogrify/internal/treefile"
	"mogrify/transform/tree"
)

// Owners returns the name of the package that lists each regular file of a root.
// Links to directories are followed, since a list may say /bin in a merged /usr.
// If several packages list a file, the first by name owns it.
func Owners(ctx context.Context, root *tree.Node) (map[*tree.Inode]string, error) {
	packages, err := Read(ctx, root)
	if err != nil {
		return nil, err
	}
	owners := map[*tree.Inode]string{}
	for _, p := range packages {
		list, err := treefile.ReadIfThere(ctx, root, p.ListFiles()...)
		if err != nil {
			return nil, err
		}
		for _, path := range ParseList(list) {
			n, _ := root.Lookup(path, 0) // A slimmed image lacks some of the listed files.
			if n != nil && n.Kind == tree.File && owners[n.Inode] == "" {
				owners[n.Inode] = p["package"]
			}
		}
	}
	return owners, nil
}
