package dpkg

import (
	"context"
	"fmt"
	"strings"

	"mogrify/mogrify/internal/treefile"
	"mogrify/transform/tree"
)

// Read returns the packages of a root, sorted by name. It reads [StatusFile] and the files in
// [StatusDir], and fails if the root has neither.
func Read(ctx context.Context, root *tree.Node) ([]Package, error) {
	dir, _ := root.Lookup(StatusDir, tree.Follow) // Most roots do not have this directory.
	if dir == nil {
		status, err := treefile.Read(ctx, root, StatusFile)
		return Parse(status), err
	}
	paths := []string{StatusFile}
	for _, n := range dir.Children() {
		if n.Kind == tree.File && !strings.HasSuffix(n.Name(), ".md5sums") {
			paths = append(paths, n.Path())
		}
	}
	var stanzas []string
	for _, path := range paths {
		text, err := treefile.ReadOrEmpty(ctx, root, path)
		if err != nil {
			return nil, err
		}
		stanzas = append(stanzas, text)
	}
	return Parse(strings.Join(stanzas, "\n\n")), nil
}

// Manifest returns a line "NAME VERSION" for each package of a root. As in dpkg-query's output,
// a package that can be installed for several architectures at once is named NAME:ARCH.
func Manifest(ctx context.Context, root *tree.Node) (text []byte, err error) {
	packages, err := Read(ctx, root)
	for _, p := range packages {
		name := p["package"]
		if p["multi-arch"] == "same" {
			name += ":" + p["architecture"]
		}
		text = fmt.Appendf(text, "%s %s\n", name, p["version"])
	}
	return text, err
}
