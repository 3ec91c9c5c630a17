package oci

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"mogrify/emit/internal/input"
)

// An indexEntry is a manifest that an [Index] lists.
type indexEntry struct {
	descriptor
	source *Source
	blobs  []sourceBlob // The manifest itself is the last.
	layers int

	// An attestation has neither of these.
	candidate *candidate
	names     []string // under which the source has the image
}

// A sourceBlob is a blob to copy. Its digest has not been checked yet.
type sourceBlob struct {
	name   string // for messages
	digest digest
	file   *input.File
}

func (e *indexEntry) tags() (tags []reference) {
	for _, name := range tagsOf(e.names) {
		tag, _ := parseReference(name) // tagsOf returns only names that parse.
		tags = appendNew(tags, tag)
	}
	return tags
}

// newEntry finds the blobs of the manifest that d points to. It also returns that manifest.
func newEntry(s *Source, d descriptor) (*indexEntry, *manifest, error) {
	m := new(manifest)
	if err := load(s, &d, m); err != nil {
		return nil, nil, err
	}
	if len(m.Layers) > maxLayers {
		return nil, nil, errTooManyLayers
	}
	e := &indexEntry{descriptor: d, source: s, layers: len(m.Layers)}
	// Names belong in index.json, and would be false in a nested index.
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

// newImageEntry is [newEntry] for an image, whose entry must state its platform.
func newImageEntry(ctx context.Context, s *Source, c *candidate) (*indexEntry, error) {
	var e *indexEntry
	var configText []byte
	var err error
	if c.docker != nil {
		e, configText, err = newDockerEntry(ctx, s, c)
	} else {
		e, configText, err = newManifestEntry(s, c)
	}
	if err != nil {
		return nil, err
	}
	var stated platform
	if err := decode("its configuration", configText, &stated); err != nil {
		return nil, err
	}
	listed := &indexPlatform{platform: c.platform.completedBy(stated)}
	if listed.OS == "" || listed.Architecture == "" {
		return nil, errors.New("its image states no platform, so no client could choose it")
	}
	if e.Platform != nil {
		listed.stored = e.Platform.stored
	}
	listed.stored = listed.stored.completedBy(parseObject(configText).only(osFields[:]...))
	e.Platform, e.candidate, e.names = listed, c, slices.Clone(c.names)
	return e, nil
}

func newManifestEntry(s *Source, c *candidate) (_ *indexEntry, configText []byte, err error) {
	e, m, err := newEntry(s, c.manifest)
	if err != nil {
		return nil, nil, err
	}
	configText, err = s.checkedText(m.Config.Digest.path(), m.Config.Digest)
	return e, configText, err
}

// newDockerEntry makes a manifest for an image from docker save, which has none.
func newDockerEntry(ctx context.Context, s *Source, c *candidate) (_ *indexEntry, configText []byte, err error) {
	img, err := openCandidate(s, c)
	if err != nil {
		return nil, nil, err
	}
	e := &indexEntry{source: s, layers: len(img.layers)}
	m := manifest{SchemaVersion: 2, MediaType: typeManifest, Layers: []descriptor{}}
	for i := range img.layers {
		l := &img.layers[i]
		if err := l.completeDescriptor(ctx); err != nil {
			return nil, nil, l.explain(i, err)
		}
		m.Layers = append(m.Layers, l.descriptor)
		e.blobs = append(e.blobs, sourceBlob{name: l.name, digest: l.Digest, file: l.file})
	}
	configText, err = s.checkedText(c.docker.Config, digestInName(c.docker.Config))
	if err != nil {
		return nil, nil, err
	}
	m.Config = e.addDocument(typeConfig, configText)
	e.descriptor = e.addDocument(typeManifest, encode(&m))
	return e, configText, nil
}

// completeDescriptor finds the media type and the digest of a layer from docker save.
func (l *storedLayer) completeDescriptor(ctx context.Context) error {
	l.detectType()
	switch {
	case l.MediaType == "":
		return errors.New("it is compressed with neither gzip nor zstd; flatten the image with emit first")
	case l.MediaType == typeLayer:
		l.Digest = l.diffID
		_, err := l.Digest.newHash()
		return err
	case l.Digest != "":
		return nil
	}
	// The archive states only the digest of the tar, so nothing else would show damage.
	if err := l.checkBlob(ctx); err != nil {
		return err
	}
	return l.decompressChecked(func(tar io.Reader) error {
		return l.file.Set().NewStream(ctx, io.NopCloser(tar)).Drain()
	})
}

func (e *indexEntry) addDocument(mediaType string, text []byte) descriptor {
	d := describeBlob(mediaType, text)
	f := new(input.Set).NewFile(bytes.NewReader(text), d.Size)
	e.blobs = append(e.blobs, sourceBlob{name: d.Digest.path(), digest: d.Digest, file: f})
	return d
}

func describeBlob(mediaType string, data []byte) descriptor {
	sum := digest(fmt.Sprintf("sha256:%x", sha256.Sum256(data)))
	return descriptor{MediaType: mediaType, Digest: sum, Size: int64(len(data))}
}

// field returns a field that no setting gives, as JSON without spaces. It returns nil if the field is empty.
func (p *indexPlatform) field(name string) []byte {
	var text bytes.Buffer
	_ = json.Compact(&text, p.stored.get(name)) // This fails only for a field that is absent.
	if slices.Contains([]string{"null", `""`, "[]"}, text.String()) {
		return nil
	}
	return text.Bytes()
}
