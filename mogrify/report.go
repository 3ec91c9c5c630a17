package mogrify

import (
	"context"
	"errors"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/dpkg"
	"mogrify/mogrify/internal/provision"
	"mogrify/mogrify/internal/sbom"
	"mogrify/mogrify/internal/treefile"
)

// A report is an output that describes an image.
type report struct {
	ext     string
	sources []string // it needs one of these in the image
	text    func(img *Image, ctx context.Context) ([]byte, error)
}

func reports() []report {
	return []report{
		{"release", sbom.ReleaseFiles(), (*Image).release},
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

func (img *Image) release(ctx context.Context) ([]byte, error) {
	text, err := treefile.Read(ctx, img.tree.Root, sbom.ReleaseFiles()...)
	return []byte(text), err
}

func (img *Image) manifest(ctx context.Context) ([]byte, error) {
	return dpkg.Manifest(ctx, img.tree.Root)
}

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
