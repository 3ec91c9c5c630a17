package oci

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"mogrify/emit/internal/input"
)

// A listedManifest is the manifest of an image or an attestation that an [Index] lists.
type listedManifest struct {
	descriptor
	source     *Source
	blobs      []sourceBlob // The manifest itself is the last.
	layerCount int

	// These are nil for an attestation.
	candidate *candidate
	names     []string // the names that the source has for the image
}

// A sourceBlob is a blob to copy. Its digest has not been checked yet.
type sourceBlob struct {
	name   string // for messages
	digest digest
	file   *input.File
}

func (e *listedManifest) tags() []reference { return referencesOf(e.names) }

// referencesOf parses the names that a source has for an image.
func referencesOf(names []string) (tags []reference) {
	for _, name := range tagsOf(names) {
		tag, _ := parseReference(name) // tagsOf returns only names that parse.
		tags = appendUnique(tags, tag)
	}
	return tags
}

// listManifest finds the blobs of the manifest that d points to. It also returns the parsed manifest.
func listManifest(s *Source, d descriptor) (*listedManifest, *manifest, error) {
	m := new(manifest)
	if err := load(s, &d, m); err != nil {
		return nil, nil, err
	}
	if len(m.Layers) > maxLayers {
		return nil, nil, errTooManyLayers
	}
	e := &listedManifest{descriptor: d, source: s, layerCount: len(m.Layers)}
	// The names of an image belong in index.json. This descriptor goes into a nested index, so it loses them.
	e.Annotations = maps.Clone(d.Annotations)
	delete(e.Annotations, annotationRef)
	delete(e.Annotations, annotationName)
	for _, blob := range slices.Concat(m.Layers, []descriptor{m.Config, d}) {
		f, err := s.openBlob(&blob)
		if isMissing(err) && isForeignLayer(blob.MediaType) {
			continue
		}
		if err != nil {
			return nil, nil, err
		}
		e.blobs = append(e.blobs, sourceBlob{name: blob.Digest.path(), digest: blob.Digest, file: f})
	}
	return e, m, nil
}

// isForeignLayer reports whether clients fetch a layer of that type from a URL, as they do for Windows.
func isForeignLayer(mediaType string) bool {
	return strings.HasPrefix(mediaType, "application/vnd.oci.image.layer.nondistributable.") ||
		strings.HasPrefix(mediaType, "application/vnd.docker.image.rootfs.foreign.")
}

// listImage is [listManifest] for an image. It also sets the platform, which an index must state.
func listImage(ctx context.Context, s *Source, c *candidate) (*listedManifest, error) {
	var e *listedManifest
	var configText []byte
	var err error
	if c.docker != nil {
		e, configText, err = listDockerImage(ctx, s, c)
	} else {
		e, configText, err = listOCIImage(s, c)
	}
	if err != nil {
		return nil, err
	}
	var fromConfig platform
	if err := decode("its configuration", configText, &fromConfig); err != nil {
		return nil, err
	}
	// The configuration fills in the fields of the platform that the source's index leaves out.
	merged := &indexPlatform{platform: c.platform.withDefaults(fromConfig)}
	if merged.OS == "" || merged.Architecture == "" {
		return nil, errors.New("its image states no platform, so no client could choose it")
	}
	if e.Platform != nil {
		merged.raw = e.Platform.raw
	}
	merged.raw = merged.raw.withDefaults(parseObject(configText).only(osFields[:]...))
	e.Platform, e.candidate, e.names = merged, c, slices.Clone(c.names)
	return e, nil
}

// listOCIImage finds the blobs of an image that has a manifest, and also returns the image's configuration.
func listOCIImage(s *Source, c *candidate) (_ *listedManifest, configText []byte, err error) {
	e, m, err := listManifest(s, c.manifest)
	if err != nil {
		return nil, nil, err
	}
	configText, err = s.readChecked(m.Config.Digest.path(), m.Config.Digest)
	return e, configText, err
}

// listDockerImage makes a manifest for an image that docker save wrote without one. It also returns
// the image's configuration.
func listDockerImage(ctx context.Context, s *Source, c *candidate) (_ *listedManifest, configText []byte, err error) {
	img, err := openCandidate(s, c)
	if err != nil {
		return nil, nil, err
	}
	e := &listedManifest{source: s, layerCount: len(img.layers)}
	m := manifest{SchemaVersion: 2, MediaType: typeManifest, Layers: []descriptor{}}
	for i := range img.layers {
		l := &img.layers[i]
		if err := l.completeDescriptor(ctx); err != nil {
			return nil, nil, l.wrapError(i, err)
		}
		m.Layers = append(m.Layers, l.descriptor)
		e.blobs = append(e.blobs, sourceBlob{name: l.name, digest: l.Digest, file: l.file})
	}
	configText, err = s.readChecked(c.docker.Config, digestInName(c.docker.Config))
	if err != nil {
		return nil, nil, err
	}
	m.Config = e.addDocument(typeConfig, configText)
	e.descriptor = e.addDocument(typeManifest, encode(&m))
	return e, configText, nil
}

// addDocument adds a blob that is held in memory, and returns its descriptor.
func (e *listedManifest) addDocument(mediaType string, text []byte) descriptor {
	d := describeBlob(mediaType, text)
	f := new(input.Set).NewFile(bytes.NewReader(text), d.Size)
	e.blobs = append(e.blobs, sourceBlob{name: d.Digest.path(), digest: d.Digest, file: f})
	return d
}

func describeBlob(mediaType string, data []byte) descriptor {
	sum := digest(fmt.Sprintf("sha256:%x", sha256.Sum256(data)))
	return descriptor{MediaType: mediaType, Digest: sum, Size: int64(len(data))}
}

// field returns a field such as os.version as compact JSON. It returns nil if the field is absent or empty.
func (p *indexPlatform) field(name string) []byte {
	var text bytes.Buffer
	_ = json.Compact(&text, p.raw.get(name)) // This fails only for a field that is absent.
	if slices.Contains([]string{"null", `""`, "[]"}, text.String()) {
		return nil
	}
	return text.Bytes()
}
