package mogrify

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/dpkg"
	"mogrify/mogrify/internal/provision"
	"mogrify/mogrify/internal/sbom"
	"mogrify/transform/tree"
)

// A report is an output that describes an image.
type report struct {
	ext     string
	sources []string // it needs one of these in the image
	text    func(img *Image, ctx context.Context) ([]byte, error)
}

func reports() []report {
	return []report{
		{"release", releaseFiles(), (*Image).release},
		{"manifest", []string{dpkg.StatusFile, dpkg.StatusDir}, (*Image).manifest},
		{"sbom", []string{dpkg.StatusFile, dpkg.StatusDir}, (*Image).sbom},
		{"requirements", nil, (*Image).requirements},
	}
}

// findReport returns nil for an extension that is no report's.
func findReport(ext string) *report {
	for _, r := range reports() {
		if r.ext == ext {
			return &r
		}
	}
	return nil
}

// readFile returns the content of the first of some paths that is a file in the image.
func (img *Image) readFile(ctx context.Context, paths ...string) (data []byte, err error) {
	for _, path := range paths {
		n, _ := img.tree.Root.Lookup(path, tree.Follow)
		if n == nil || n.Kind != tree.File {
			continue
		}
		err = n.Content.Read(ctx, make([]byte, min(n.Content.Size, 64<<10)), func(piece []byte, _ int64) error {
			data = append(data, piece...)
			return nil
		})
		return data, err
	}
	return nil, fmt.Errorf("%w /%s", errNotInImage, paths[0])
}

var errNotInImage = errors.New("the image has no")

func releaseFiles() []string { return []string{"etc/os-release", "usr/lib/os-release"} }

func (img *Image) release(ctx context.Context) ([]byte, error) {
	return img.readFile(ctx, releaseFiles()...)
}

// packages reads dpkg's database, which images without dpkg keep as a file for each package.
func (img *Image) packages(ctx context.Context) ([]dpkg.Package, error) {
	status, err := img.readFile(ctx, dpkg.StatusFile)
	dir, _ := img.tree.Root.Lookup(dpkg.StatusDir, tree.Follow)
	if err != nil && (dir == nil || !errors.Is(err, errNotInImage)) {
		return nil, err
	}
	if dir == nil {
		return dpkg.Parse(string(status)), nil
	}
	for _, n := range dir.Children() {
		if n.Kind != tree.File || strings.HasSuffix(n.Name(), ".md5sums") {
			continue
		}
		stanza, err := img.readFile(ctx, n.Path())
		if err != nil {
			return nil, err
		}
		status = slices.Concat(status, []byte("\n\n"), stanza)
	}
	return dpkg.Parse(string(status)), nil
}

// manifest lists the packages with their versions, as dpkg-query would.
func (img *Image) manifest(ctx context.Context) (text []byte, err error) {
	packages, err := img.packages(ctx)
	for _, p := range packages {
		name := p["package"]
		if p["multi-arch"] == "same" {
			name += ":" + p["architecture"]
		}
		text = fmt.Appendf(text, "%s %s\n", name, p["version"])
	}
	return text, err
}

func (img *Image) sbom(ctx context.Context) ([]byte, error) {
	packages, err := img.packages(ctx)
	if err != nil {
		return nil, err
	}
	release, err := img.release(ctx)
	if err != nil && !errors.Is(err, errNotInImage) {
		return nil, err
	}
	system := sbom.System{
		Release: string(release), Time: img.tree.Root.Newest(), Packages: packages, Copyrights: map[string]string{},
		Version: img.variable("BUILDER_VERSION"),
		Properties: []sbom.Property{
			{Name: "cname", Value: img.variable("BUILDER_CNAME")},
			{Name: "arch", Value: img.variable("BUILDER_ARCH")},
			{Name: "features", Value: img.variable("BUILDER_FEATURES")},
			{Name: "build timestamp", Value: img.variable("BUILDER_TIMESTAMP")},
		},
	}
	for _, p := range packages {
		text, err := img.readFile(ctx, "usr/share/doc/"+p["package"]+"/copyright")
		if err != nil && !errors.Is(err, errNotInImage) {
			return nil, err
		}
		system.Copyrights[p["package"]] = string(text)
	}
	return system.CycloneDX()
}

// requirementsProgram sources its arguments, which set entries of the array, and prints those.
const requirementsProgram = `set -euo pipefail
declare -A requirements=([arch]=${BUILDER_ARCH-})
for mogrify_file; do source "$mogrify_file" >&2; done
for mogrify_key in "${!requirements[@]}"; do printf '%s=%s\n' "$mogrify_key" "${requirements[$mogrify_key]}"; done`

// checkRequirements finds what would keep the files that make .requirements from running.
func (img *Image) checkRequirements() error {
	files := img.setting("builder.requirements")
	if img.variable("BUILDER_ARCH") == "" {
		return errors.New("only the lines of features can make a .requirements")
	}
	if files != nil && !img.options.AllowExec {
		return needConsent(&lexer.Action{Pos: lexer.Position{File: files[0], Line: 1}}, "making .requirements")
	}
	for _, name := range files {
		file, err := img.store.Find(name)
		if err != nil {
			return err
		}
		img.store.Note(file.HostPath())
		if err := provision.CheckSourced(file.HostPath()); err != nil {
			return err
		}
	}
	return nil
}

// requirements says what a machine needs for the image, as the features have it.
func (img *Image) requirements(ctx context.Context) ([]byte, error) {
	files := img.setting("builder.requirements")
	if files == nil {
		return []byte("arch=" + img.variable("BUILDER_ARCH") + "\n"), nil
	}
	answer, err := img.runner().Bash(ctx, requirementsProgram, files)
	if err == nil && answer == nil {
		err = errors.New("one of its files has left the shell; write return in place of exit")
	}
	return []byte(strings.Join(slices.Sorted(strings.Lines(string(answer))), "")), err
}
