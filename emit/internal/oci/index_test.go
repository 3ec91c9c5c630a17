package oci

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/opencontainers/image-spec/schema"
	spec "github.com/opencontainers/image-spec/specs-go/v1"

	"mogrify/testdata/sample"
)

// join writes an index as a layout, and returns its directory and the warnings.
func join(t *testing.T, o IndexOptions, sources ...files) (dir string, warnings []string, err error) {
	t.Helper()
	o.Warn = func(message string) { warnings = append(warnings, message) }
	x, err := NewIndex(o)
	sample.Check(t, err)
	for i, f := range sources {
		s := f.source(t)
		s.Name = fmt.Sprint("input", i+1)
		if err := x.Add(t.Context(), s, false); err != nil {
			return "", nil, err
		}
	}
	if err := x.Check(); err != nil {
		return "", nil, err
	}
	dir = t.TempDir()
	return dir, warnings, x.Write(t.Context(), NewLayout(dir))
}

// readIndex reads index.json and the nested index with the specification's own types and schema.
func readIndex(t *testing.T, dir string) (top, nested spec.Index) {
	t.Helper()
	read := func(name string, into *spec.Index) {
		text, err := os.ReadFile(filepath.Join(dir, name))
		sample.Check(t, err)
		sample.Check(t, schema.ValidatorMediaTypeImageIndex.Validate(bytes.NewReader(text)))
		sample.Check(t, json.Unmarshal(text, into))
	}
	read(indexFile, &top)
	read(digest(top.Manifests[0].Digest).path(), &nested)
	return top, nested
}

// joinOutcome returns the names of an index, its platforms and the warnings, or else the error.
func joinOutcome(t *testing.T, o IndexOptions, sources ...files) string {
	t.Helper()
	dir, warnings, err := join(t, o, sources...)
	if err != nil {
		return "error: " + err.Error()
	}
	top, nested := readIndex(t, dir)
	var all []string
	for _, d := range top.Manifests {
		all = append(all, d.Annotations[annotationRef])
	}
	for _, d := range nested.Manifests {
		p := d.Platform
		all = append(all, filepath.Join(p.OS, p.Architecture, p.Variant, p.OSVersion))
	}
	return strings.Join(append(all, warnings...), " ")
}

// imageFor adds an image whose configuration alone states its platform.
func (f files) imageFor(t *testing.T, platformText, layers string) descriptor {
	t.Helper()
	p, _ := parsePlatform(platformText)
	return f.image(func(_ *manifest, c *config) { c.platform = p }, splitLayers(t, layers)...)
}

func (f files) attestationOf(t *testing.T, image descriptor) descriptor {
	t.Helper()
	statement := func(m *manifest, _ *config) { m.Layers[0].MediaType = "application/vnd.in-toto+json" }
	d := f.image(statement, []byte(image.Digest))
	d.Platform = &indexPlatform{platform: platform{OS: "unknown", Architecture: "unknown"}}
	d.Annotations = map[string]string{annotationAttested: string(image.Digest)}
	return d
}

func withName(name string, d descriptor) descriptor {
	d.Annotations = map[string]string{annotationRef: name}
	return d
}

func TestIndexTakesImages(t *testing.T) {
	f := files{}
	in := func(top ...descriptor) files { return maps.Clone(f).top(top...) }
	listed := func(text string, d descriptor) descriptor {
		sample.Check(t, json.Unmarshal([]byte(text), &d.Platform))
		return d
	}
	amd, otherAmd := f.imageFor(t, "linux/amd64", "a"), f.imageFor(t, "linux/amd64", "b")
	arm64, v8 := f.imageFor(t, "linux/arm64", "a"), f.imageFor(t, "linux/arm64/v8", "a")
	v6, v7 := f.imageFor(t, "linux/arm/v6", "a"), f.imageFor(t, "linux/arm/v7", "a")
	windows := f.imageFor(t, "windows/amd64", "a")
	old := listed(`{"os":"windows","architecture":"amd64","os.version":"1"}`, windows)
	recent := listed(`{"os":"windows","architecture":"amd64","os.version":"2"}`, windows)
	absent := listed(`{"os":"linux","architecture":"s390x"}`, f.imageFor(t, "linux/s390x", "a"))
	delete(f, absent.Digest.path())
	foreign := f.image(func(m *manifest, _ *config) {
		m.Layers[0].MediaType = "application/vnd.docker.image.rootfs.foreign.diff.tar.gzip"
		m.Layers[0].Digest = sum(nil)
	}, makeLayer(t, "a"))
	attested := f.nest(amd, arm64, f.attestationOf(t, amd), f.attestationOf(t, arm64))
	sbom := f.image(func(m *manifest, _ *config) { m.Layers[0].MediaType = "text/spdx" }, []byte("text"))
	deep := f.imageFor(t, "linux/amd64", strings.Repeat("a |", maxDockerLayers))
	tagged := []descriptor{withName("v1", amd), withName("v2", otherAmd), withName("v2", v7)}
	for name, c := range map[string]struct {
		sources []files
		options IndexOptions
		want    string
	}{
		"in order":        {[]files{in(v7), in(v6)}, IndexOptions{}, "latest linux/arm/v7 linux/arm/v6"},
		"one platform":    {[]files{in(amd), in(otherAmd)}, IndexOptions{}, "error: for linux/amd64, but so does input1"},
		"one image twice": {[]files{in(amd), in(amd)}, IndexOptions{}, "error: for linux/amd64, but so does input1"},
		"usual variant":   {[]files{in(arm64), in(v8)}, IndexOptions{}, "error: for linux/arm64/v8, but so does input1"},
		"os.version":      {[]files{in(old), in(recent)}, IndexOptions{}, "latest windows/amd64/1 windows/amd64/2"},
		"two forms":       {[]files{in(f.nest(amd, otherAmd))}, IndexOptions{}, "latest linux/amd64 linux/amd64"},
		"no platform":     {[]files{in(f.imageFor(t, "", "a"))}, IndexOptions{}, "error: states no platform"},
		"no image":        {[]files{in(sbom)}, IndexOptions{}, "error: holds no image"},
		"foreign layer":   {[]files{in(foreign)}, IndexOptions{}, "latest linux/amd64"},
		"several tags":    {[]files{in(tagged...)}, IndexOptions{}, "error: choose with --tag: v1 (linux/amd64), v2"},
		"chosen tag":      {[]files{in(tagged...)}, IndexOptions{Tag: "v2"}, "v2 linux/amd64 linux/arm/v7"},
		"unknown tag":     {[]files{in(tagged...)}, IndexOptions{Tag: "v3"}, "error: no image v3; there are v1"},
		"shared names": {
			[]files{in(withName("a", amd), withName("b", amd)), in(withName("b", v7), withName("c", v7))},
			IndexOptions{}, "b linux/amd64 linux/arm/v7",
		},
		"given names": {[]files{in(tagged[0])}, IndexOptions{Names: []string{"x", "app:2", "x"}}, "x app:2 linux/amd64"},
		"attestations": {
			[]files{in(attested), in(v7)}, IndexOptions{},
			"latest linux/amd64 linux/arm64 linux/arm/v7 unknown/unknown unknown/unknown",
		},
		"chosen platform": {
			[]files{in(attested), in(v7)}, IndexOptions{Platforms: []string{"linux/aarch64"}},
			"latest linux/arm64 unknown/unknown",
		},
		"unknown platform": {
			[]files{in(amd)}, IndexOptions{Platforms: []string{"linux/amd64", "linux/386"}},
			"error: no input has an image for linux/386",
		},
		"not pulled": {[]files{in(f.nest(absent, amd))}, IndexOptions{}, "error: is missing; use --platform"},
		"pulled": {
			[]files{in(f.nest(absent, amd))}, IndexOptions{Platforms: []string{"linux/amd64"}}, "latest linux/amd64",
		},
		"artifact": {
			[]files{in(amd, sbom)}, IndexOptions{},
			"latest linux/amd64 input1: signatures and other artifacts are left out (1)",
		},
		"many layers": {
			[]files{in(deep)}, IndexOptions{},
			"latest linux/amd64 input1: the image untagged (linux/amd64) has 126 layers, and Docker takes at most 125",
		},
	} {
		expect(t, name, joinOutcome(t, c.options, c.sources...), c.want)
	}
}

func TestIndexCopiesAndChecksEveryBlob(t *testing.T) {
	f := files{}
	amd, arm := f.imageFor(t, "linux/amd64", "shared | a"), f.imageFor(t, "linux/arm64", "shared | b")
	attestation := f.attestationOf(t, arm)
	nested := f.nest(amd, arm, attestation)
	dir, _, err := join(t, IndexOptions{}, f.top(nested))
	sample.Check(t, err)
	_, written := readIndex(t, dir)
	if diff := cmp.Diff(attestation.Annotations, written.Manifests[2].Annotations); diff != "" {
		t.Errorf("the annotations of the attestation:\n%s", diff)
	}
	for name, data := range f {
		if !strings.HasPrefix(name, "blobs/") {
			continue
		}
		copied, _ := os.ReadFile(filepath.Join(dir, name))
		if !bytes.Equal(copied, data) && name != nested.Digest.path() {
			t.Errorf("%s is not copied", name)
		}
		damaged := maps.Clone(f)
		damaged[name] = slices.Clone(data)
		damaged[name][len(data)-1] ^= 1
		expect(t, "a bit of "+name, joinOutcome(t, IndexOptions{}, damaged), "error: "+name+": it is damaged")
		delete(damaged, name)
		expect(t, "no "+name, joinOutcome(t, IndexOptions{}, damaged), "error: is missing")
	}
}

func TestIndexTakesDockerSave(t *testing.T) {
	layer, other := makeLayer(t, "a:1"), makeLayer(t, "a:2")
	c := config{platform: platform{OS: "linux", Architecture: "arm", Variant: "v6"}}
	c.RootFS.DiffIDs = []digest{sum(layer)}
	for name, test := range map[string]struct {
		layer []byte
		want  string
	}{
		"plain":         {layer, "a:1"},
		"gzip":          {gzipped(layer), "a:1"},
		"damaged":       {other, "error: layer.tar: it is damaged"},
		"damaged, gzip": {gzipped(other), "error: layer.tar: unpacked, it is damaged"},
		"xz":            {[]byte("\xfd7zXZ\x00"), "error: neither gzip nor zstd"},
	} {
		images := []dockerImage{{Config: "config.json", RepoTags: []string{"app:1"}, Layers: []string{"layer.tar"}}}
		f := files{"layer.tar": test.layer, "config.json": encode(&c), dockerFile: encode(&images)}
		dir, _, err := join(t, IndexOptions{}, f)
		if err != nil {
			expect(t, name, "error: "+err.Error(), test.want)
			continue
		}
		expect(t, name, readOutcome(t, openSource(t, dir), Choice{Tag: "app:1", Platform: "linux/arm/v6"}), test.want)
	}
}
