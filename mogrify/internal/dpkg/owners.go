package dpkg

import (
	"context"

	"mogrify/transform/tree"
)

// Owners returns the name of the package that lists each regular file of a root.
// Links to directories are followed, since a package may list /bin/ls when /bin is a link to usr/bin.
// If several packages list a file, the package whose name sorts first owns the file.
func Owners(ctx context.Context, root *tree.Node) (map[*tree.Inode]string, error) {
	packages, err := Read(ctx, root)
	if err != nil {
		return nil, err
	}
	owners := map[*tree.Inode]string{}
	for _, p := range packages {
		paths, err := readFileList(ctx, root, p)
		if err != nil {
			return nil, err
		}
		for _, path := range paths {
			// Without tree.Follow, a link at the end of the path is not followed. The error is ignored,
			// since a slimmed image lacks some of the listed files.
			n, _ := root.Lookup(path, 0)
			if n != nil && n.Kind == tree.File && owners[n.Inode] == "" {
				owners[n.Inode] = p["package"]
			}
		}
	}
	return owners, nil
}
