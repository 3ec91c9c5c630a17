package mogrify_test

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	cdx "github.com/CycloneDX/cyclonedx-go"
	"github.com/google/go-cmp/cmp"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"mogrify/emit"
	"mogrify/mogrify"
)

const dpkgStatus = `Package: libstdc++6
Status: install ok installed
Architecture: amd64
Source: gcc-14 (14.2.0-19)
Version: 1:14.2+b1
Depends: awk | missing (>= 1),
 base-files:any
Maintainer: Ren` + "\xe9" + ` <r@example.org>
Description: a "library"
 Package: not this

Package: mawk
Status: install ok installed
Architecture: amd64
Version: 1.3~rc1
Provides: awk

Package: removed
Status: deinstall ok config-files
Version: 1
`

// writeSBOM returns the .sbom of a root that has the given files and further lines.
func writeSBOM(t *testing.T, files map[string]string, lines string) []byte {
	t.Helper()
	dir := t.TempDir()
	for path, text := range files {
		name := strings.ReplaceAll(path, "/", "_")
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
		lines += "file " + name + " path=" + path + " timestamp=20231114T221320Z\n"
	}
	in := mogrify.Input{Stdin: strings.NewReader(lines)}
	img, err := mogrify.Resolve(t.Context(), in, mogrify.Options{PayloadDirs: []string{dir}})
	if err != nil {
		t.Fatal(err)
	}
	defer img.Close()
	var out bytes.Buffer
	outputs := []emit.Output{{Path: "-", Type: "sbom"}}
	if _, err := img.Emit(t.Context(), outputs, emit.Options{Stdout: &out}); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

// readSBOM checks text against the schema that comes with the CycloneDX library, and decodes it.
func readSBOM(t *testing.T, text []byte) (bom cdx.BOM) {
	t.Helper()
	const library = "github.com/CycloneDX/cyclonedx-go"
	module, err := exec.CommandContext(t.Context(), "go", "list", "-m", "-f", "{{.Dir}}", library).Output()
	if err != nil {
		t.Fatal(err)
	}
	const base = "http://cyclonedx.org/schema/" // This is only a name. Nothing is loaded from the network.
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	for _, name := range []string{"bom-1.6.schema", "spdx.schema", "jsf-0.82.schema"} {
		files, _ := filepath.Glob(filepath.Join(strings.TrimSpace(string(module)), "schema", name+"*.json"))
		if len(files) != 1 {
			t.Fatalf("the library has %q for %s", files, name)
		}
		text, err := os.ReadFile(files[0])
		if err != nil {
			t.Fatal(err)
		}
		if err := compiler.AddResource(base+name+".json", decodeJSON(t, text)); err != nil {
			t.Fatal(err)
		}
	}
	if err := compiler.MustCompile(base + "bom-1.6.schema.json").Validate(decodeJSON(t, text)); err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	if err := cdx.NewBOMDecoder(bytes.NewReader(text), cdx.BOMFileFormatJSON).Decode(&bom); err != nil {
		t.Fatal(err)
	}
	return bom
}

func decodeJSON(t *testing.T, text []byte) any {
	t.Helper()
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return value
}

func TestSBOM(t *testing.T) {
	files := map[string]string{
		"etc/os-release":                   "ID=debian\nVERSION_ID=\"13\"\n",
		"var/lib/dpkg/status":              dpkgStatus,
		"var/lib/dpkg/status.d/base-files": "Package: base-files\nVersion: 13\nArchitecture: all\n",
		"usr/share/doc/mawk/copyright":     "Format: 1.0\n\nFiles: *\nLicense: GPL-2\n\nLicense: GPL-2\n text\n",
	}
	const lines = "set env.BUILDER_CNAME=kvm-amd64-7\nset env.BUILDER_ARCH=amd64\n"
	text := writeSBOM(t, files, lines)
	bom := readSBOM(t, text)

	const (
		base    = "pkg:deb/debian/base-files@13?arch=all&distro=debian-13"
		library = "pkg:deb/debian/libstdc%2B%2B6@1:14.2%2Bb1?arch=amd64&distro=debian-13&upstream=gcc-14%4014.2.0-19"
		mawk    = "pkg:deb/debian/mawk@1.3~rc1?arch=amd64&distro=debian-13"
	)
	components := []cdx.Component{
		{BOMRef: base, PackageURL: base, Type: "library", Name: "base-files", Version: "13"},
		{
			BOMRef: library, PackageURL: library, Type: "library", Name: "libstdc++6", Version: "1:14.2+b1",
			Publisher: "René <r@example.org>", Description: `a "library"`,
		},
		{
			BOMRef: mawk, PackageURL: mawk, Type: "library", Name: "mawk", Version: "1.3~rc1",
			Licenses: &cdx.Licenses{{License: &cdx.License{Name: "GPL-2"}}},
		},
	}
	dependencies := []cdx.Dependency{
		{Ref: "system", Dependencies: &[]string{base, library, mawk}},
		{Ref: base},
		{Ref: library, Dependencies: &[]string{base, mawk}},
		{Ref: mawk},
	}
	system := cdx.Component{
		BOMRef: "system", Type: "operating-system", Name: "debian", Version: "13",
		Properties: &[]cdx.Property{{Name: "cname", Value: "kvm-amd64-7"}, {Name: "arch", Value: "amd64"}},
	}
	diff := cmp.Diff(&components, bom.Components) + cmp.Diff(&dependencies, bom.Dependencies) +
		cmp.Diff(&system, bom.Metadata.Component) + cmp.Diff("2023-11-14T22:13:20Z", bom.Metadata.Timestamp)
	if diff != "" {
		t.Error(diff)
	}

	if again := writeSBOM(t, files, lines); !bytes.Equal(text, again) {
		t.Errorf("a second run differs: %s", cmp.Diff(string(text), string(again)))
	}
	bare := readSBOM(t, writeSBOM(t, map[string]string{"var/lib/dpkg/status": ""}, ""))
	if len(*bare.Components) != 0 || bare.SerialNumber == bom.SerialNumber {
		t.Errorf("an empty database gives %v, with the number %s", *bare.Components, bare.SerialNumber)
	}
}
