package oci

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"

	"mogrify/emit/internal/input"
	"mogrify/lexer"
)

// maxLayers is the most layers that an image may have to be read. It is far beyond the 125 or 500 layers
// that runtimes can mount.
const maxLayers = 4096

// An Image is a container image that was chosen from a [Source].
type Image struct {
	name     string
	digest   digest // the digest of its manifest; "" if docker save wrote none
	settings Settings
	layers   []sourceLayer

	tags      []string // the names that the source has for the image, as values of oci.tag
	hasOthers bool     // The source has other images too.

	rawConfig      object    // the configuration with all its fields, including unknown ones
	fromLines      *Settings // the configuration as far as set lines express it; set by [Image.finish]
	listedPlatform object    // the platform as an index states it
}

// Open chooses an image, and reads and checks its manifest and configuration. It does not read the layers.
func Open(s *Source, choice Choice) (*Image, error) {
	c, err := s.choose(choice)
	if err != nil {
		return nil, err
	}
	return openCandidate(s, c)
}

func openCandidate(s *Source, c *candidate) (_ *Image, err error) {
	img := &Image{name: s.Name, digest: c.manifest.Digest, tags: tagsOf(c.allNames), hasOthers: c.hasOthers}
	if c.docker != nil {
		err = img.openDocker(s, c.docker)
	} else {
		err = img.openManifest(s, &c.manifest)
	}
	if err != nil {
		return nil, err
	}
	// An index may state more of the platform than the configuration does.
	img.settings.config.platform = img.settings.config.withDefaults(c.platform)
	if listed := c.manifest.Platform; listed != nil && listed.sameOSAndArch(img.settings.config.platform) {
		img.listedPlatform = listed.raw
	}
	if kind := img.settings.config.RootFS.Type; kind != rootFSType && kind != "" {
		return nil, fmt.Errorf("its rootfs.type is %q, and only %q can be read", lexer.Shorten(kind), rootFSType)
	}
	diffIDs := img.settings.config.RootFS.DiffIDs
	if len(diffIDs) != len(img.layers) {
		const message = "it has %d layers, but its configuration has digests for %d"
		return nil, fmt.Errorf(message, len(img.layers), len(diffIDs))
	}
	for i, diffID := range diffIDs {
		img.layers[i].diffID = diffID
	}
	return img, nil
}

var errTooManyLayers = errors.New("it has more layers than the limit of 4,096")

func (img *Image) openManifest(s *Source, d *descriptor) error {
	var m manifest
	if err := load(s, d, &m); err != nil {
		return err
	}
	if len(m.Layers) > maxLayers {
		return errTooManyLayers
	}
	for _, d := range m.Layers {
		if !isLayerType(d.MediaType) || strings.HasSuffix(d.MediaType, "+encrypted") {
			return fmt.Errorf("a layer has the type %q, which cannot be read", lexer.Shorten(d.MediaType))
		}
		f, err := s.openBlob(&d)
		if err != nil {
			return err
		}
		img.layers = append(img.layers, sourceLayer{descriptor: d, name: d.Digest.path(), file: f})
	}
	// These annotations describe this very image, and would be wrong for an image that is made from it.
	for _, name := range []string{"created", "ref.name", "base.digest", "base.name"} {
		delete(m.Annotations, "org.opencontainers.image."+name)
	}
	img.settings.annotations = m.Annotations
	if _, err := s.openBlob(&m.Config); err != nil { // This checks the size, and the form of the digest.
		return err
	}
	return img.loadConfig(s, m.Config.Digest.path(), m.Config.Digest)
}

func (img *Image) loadConfig(s *Source, name string, want digest) error {
	text, err := s.readChecked(name, want)
	if err != nil {
		return err
	}
	img.rawConfig = parseObject(text)
	return decode(name, text, &img.settings.config)
}

func isLayerType(mediaType string) bool {
	return strings.HasPrefix(mediaType, "application/vnd.oci.image.layer.") ||
		strings.HasPrefix(mediaType, "application/vnd.docker.image.rootfs.")
}

func (img *Image) openDocker(s *Source, image *dockerImage) error {
	if len(image.Layers) > maxLayers {
		return errTooManyLayers
	}
	for _, name := range image.Layers {
		f, err := s.open(name)
		if err != nil {
			return err
		}
		l := sourceLayer{descriptor: descriptor{Size: f.Size}, name: lexer.Escape(lexer.Shorten(name)), file: f}
		if strings.HasPrefix(name, blobsDir+"/") { // Outside blobs/, a layer's name need not be its digest.
			l.Digest = digestInName(name)
		}
		img.layers = append(img.layers, l)
	}
	return img.loadConfig(s, image.Config, digestInName(image.Config))
}

// digestInName returns the digest that docker save has named a file by, or "".
func digestInName(name string) digest {
	d := digest("sha256:" + strings.TrimPrefix(strings.TrimSuffix(path.Base(name), ".json"), "sha256:"))
	if _, err := d.newHash(); err != nil {
		return ""
	}
	return d
}

// Size returns the total size of the layers as they are stored. A repeated layer counts once.
func (img *Image) Size() (size int64) {
	seen := map[string]bool{}
	for _, l := range img.layers {
		if !seen[l.name] {
			size += l.Size
		}
		seen[l.name] = true
	}
	return size
}

// Read applies the layers to out, and adds the configuration as set lines. It checks every digest.
func (img *Image) Read(ctx context.Context, out *input.Image) error {
	for i := range img.layers {
		l := &img.layers[i]
		if err := l.apply(ctx, out); err != nil {
			return l.wrapError(i, err)
		}
	}
	return img.finish(out)
}

// finish checks the tree that the layers gave, and adds the configuration as set lines.
func (img *Image) finish(out *input.Image) error {
	for n := range out.Root.All() {
		if strings.HasPrefix(n.Name(), whiteoutPrefix) {
			return fmt.Errorf("a layer has entries below the whiteout %q", lexer.Shorten(n.Path()))
		}
	}
	img.fromLines = img.settings.describe(out.Set, out.Warn)
	if img.tags != nil {
		out.SetInPlace(settingPrefix+"tag", img.tags...)
	}
	// An output that replaces the source would lose the source's other images. out.After normally lists the
	// bytes that follow an image in its file, which would be lost in the same way, so the images are noted there.
	if img.hasOthers {
		out.After.Note("its other images")
	}
	return nil
}
