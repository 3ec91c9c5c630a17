package sbom

import (
	"context"

	"mogrify/mogrify/internal/dpkg"
	"mogrify/mogrify/internal/treefile"
	"mogrify/transform/tree"
)

// ReleaseFiles returns the places of os-release, the first to look in first.
func ReleaseFiles() []string { return []string{"etc/os-release", "usr/lib/os-release"} }

// Read returns what a root says about itself.
func Read(ctx context.Context, root *tree.Node) (*System, error) {
	packages, err := dpkg.Read(ctx, root)
	if err != nil {
		return nil, err
	}
	s := &System{Time: root.Newest(), Packages: packages, Copyrights: map[string]string{}}
	s.Release, err = treefile.ReadIfThere(ctx, root, ReleaseFiles()...)
	if err != nil {
		return nil, err
	}
	for _, p := range packages {
		name := p["package"]
		s.Copyrights[name], err = treefile.ReadIfThere(ctx, root, "usr/share/doc/"+name+"/copyright")
		if err != nil {
			return nil, err
		}
	}
	return s, nil
}
