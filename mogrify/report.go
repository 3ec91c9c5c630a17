package mogrify

import (
	"context"

	"mogrify/mogrify/internal/dpkg"
	"mogrify/mogrify/internal/sbom"
	"mogrify/mogrify/internal/treefile"
)

// A report is a text output that describes an image.
type report struct {
	ext        string
	needsOneOf []string // paths of which the image must have at least one; nil if it needs none
	text       func(img *Image, ctx context.Context) ([]byte, error)
}

// reports returns the table of reports.
func reports() []report {
	return []report{
		{"release", sbom.ReleaseFiles(), (*Image).release},
		{"manifest", []string{dpkg.StatusFile, dpkg.StatusDir}, (*Image).packageList},
		{"sbom", []string{dpkg.StatusFile, dpkg.StatusDir}, (*Image).sbom},
		{"requirements", nil, (*Image).requirements},
	}
}

// findReport returns the report with the extension ext, or nil.
func findReport(ext string) *report {
	for _, r := range reports() {
		if r.ext == ext {
			return &r
		}
	}
	return nil
}

// release returns the image's os-release file.
func (img *Image) release(ctx context.Context) ([]byte, error) {
	text, err := treefile.Read(ctx, img.tree.Root, sbom.ReleaseFiles()...)
	return []byte(text), err
}

// packageList returns the text of a .manifest, which lists the installed Debian packages.
func (img *Image) packageList(ctx context.Context) ([]byte, error) {
	return dpkg.Manifest(ctx, img.tree.Root)
}

// sbom returns a software bill of materials in the CycloneDX format.
func (img *Image) sbom(ctx context.Context) ([]byte, error) {
	system, err := sbom.Read(ctx, img.tree.Root)
	if err != nil {
		return nil, err
	}
	system.Version = img.variable("BUILDER_VERSION")
	system.Properties = []sbom.Property{
		{Name: "cname", Value: img.variable("BUILDER_CNAME")},
		{Name: "arch", Value: img.variable("BUILDER_ARCH")},
		{Name: "features", Value: img.variable("BUILDER_FEATURES")},
		{Name: "build timestamp", Value: img.variable("BUILDER_TIMESTAMP")},
	}
	return system.CycloneDX()
}
