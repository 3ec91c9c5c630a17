package sbom

import (
	"context"

	"mogrify/mogrify/internal/dpkg"
	"mogrify/mogrify/internal/treefile"
	"mogrify/transform/tree"
)

// ReleaseFiles returns the paths at which a root may have os-release, in the order in which to try them.
func ReleaseFiles() []string { return []string{"etc/os-release", "usr/lib/os-release"} }

// Read collects the packages of a root, their copyright files, and os-release.
func Read(ctx context.Context, root *tree.Node) (*System, error) {
	packages, err := dpkg.Read(ctx, root)
	if err != nil {
		return nil, err
	}
	s := &System{Time: root.Newest(), Packages: packages, Copyrights: map[string]string{}}
	s.Release, err = treefile.ReadOrEmpty(ctx, root, ReleaseFiles()...)
	if err != nil {
		return nil, err
	}
	for _, p := range packages {
		name := p["package"]
		s.Copyrights[name], err = treefile.ReadOrEmpty(ctx, root, "usr/share/doc/"+name+"/copyright")
		if err != nil {
			return nil, err
		}
	}
	return s, nil
}
