package oci

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"hash"
	"io"
	"slices"
	"time"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/tarball"
	"mogrify/transform/tree"
)

// maxDockerLayers is the most layers that Docker mounts.
const maxDockerLayers = 125

// Options say how to write an image.
type Options struct {
	Settings *Settings
	Base     *Base // may be nil

	// Unless MaxLayers is 0, the files are spread over at most that many layers by their source
	// packages. Sources has the source package of each inode that belongs to a package.
	MaxLayers int
	Sources   map[*tree.Inode]string

	Compression string // for new layers: gzip, zstd, or "" for none
	// NewWriter returns a writer that compresses one layer, as Compression says.
	NewWriter func(io.Writer) (*blocks.Writer, error)

	Warn       func(message string)
	WarnOfLoss func(n *tree.Node, what string) // warns that the image cannot store something of n
	Progress   func(bytes int64)
}

// Check reports the errors in the options that can be found without the tree.
func (o *Options) Check() error {
	if o.Base == nil {
		return nil
	}
	wanted := o.Settings.config.platform
	if o.Base.platform.OS != "" && !wanted.sameOSAndArch(o.Base.platform) {
		const message = "the platform is %s, but the base %s is for %s"
		return o.Settings.platformAt.Errorf(message, wanted, o.Base.name, o.Base.platform)
	}
	for _, l := range o.Base.layers {
		if l.MediaType == "" {
			const message = "%s cannot be a base, since the layer %s is compressed with neither gzip nor zstd"
			return fmt.Errorf(message, o.Base.name, l.name)
		}
	}
	return nil
}

// A writer fills in the configuration and the manifest as it writes the layers.
type writer struct {
	*Options
	dest     Destination
	config   config
	manifest manifest
}

// Write writes root as an image, and returns the image's size in bytes.
func Write(ctx context.Context, dest Destination, root *tree.Node, o *Options) (int64, error) {
	if err := cmp.Or(o.Check(), tarball.Check(root)); err != nil {
		return 0, err
	}
	layers, err := planLayers(ctx, root, o)
	if err != nil {
		return 0, err
	}
	w := &writer{Options: o, dest: dest, config: o.Settings.config}
	w.config.Created = formatTime(root.Newest())
	w.config.RootFS.Type = rootFSType
	w.manifest = manifest{SchemaVersion: 2, MediaType: typeManifest, Annotations: o.Settings.annotations}
	if err := addFile(w.dest, layoutFile, []byte(layoutText)); err != nil {
		return 0, err
	}
	if err := w.copyBase(ctx); err != nil {
		return 0, err
	}
	if len(layers)+len(w.manifest.Layers) == 0 {
		// Nothing has changed on a base without layers, but a manifest needs at least one layer.
		layers = []*layer{{}}
	}
	if count := len(layers) + len(w.manifest.Layers); count > maxDockerLayers {
		o.Warn(dockerLimitWarning("the image", count) + "; use fewer, or flatten the base")
	}
	for _, l := range layers {
		if err := w.addLayer(ctx, l); err != nil {
			return 0, err
		}
	}
	if err := w.addDocuments(); err != nil {
		return 0, err
	}
	return dest.finish()
}

func dockerLimitWarning(image string, count int) string {
	return fmt.Sprintf("%s has %d layers, and Docker takes at most %d", image, count, maxDockerLayers)
}

// formatTime formats a time as RFC 3339, clamped to the years 1 to 9999.
func formatTime(seconds int64) string {
	const year1, year10000 = -62135596800, 253402300800
	return time.Unix(min(max(seconds, year1), year10000-1), 0).UTC().Format(time.RFC3339)
}

// copyBase copies the layers of the base, if there is one, and takes over its history.
func (w *writer) copyBase(ctx context.Context) error {
	if w.Base == nil {
		return nil
	}
	w.config.platform = w.config.withDefaults(w.Base.platform)
	w.manifest.Annotations = w.Base.annotate(w.manifest.Annotations)
	for _, l := range w.Base.layers {
		err := w.dest.add(l.Digest.path(), func(out io.Writer) (string, error) {
			return l.Digest.path(), l.blob.copyTo(ctx, out)
		})
		if err != nil {
			return fmt.Errorf("copying the layer %s of %s: %w", l.name, w.Base.name, err)
		}
		w.manifest.Layers = append(w.manifest.Layers, l.descriptor)
		w.config.RootFS.DiffIDs = append(w.config.RootFS.DiffIDs, l.diffID)
	}
	// Tools pair the steps of the history with the layers, and refuse an image if the counts differ. So if the
	// base's history does not match its layers, it is replaced by one blank step for each layer.
	w.config.History = slices.Clone(w.Base.history)
	withLayers := slices.DeleteFunc(slices.Clone(w.Base.history), func(s step) bool { return s.EmptyLayer })
	if len(withLayers) != len(w.Base.layers) {
		w.config.History = slices.Repeat([]step{{Created: w.config.Created}}, len(w.Base.layers))
	}
	return nil
}

// addLayer writes a new layer, and adds it to the manifest and the configuration.
func (w *writer) addLayer(ctx context.Context, l *layer) error {
	plain := sha256.New() // hashes the uncompressed tar, for the DiffID
	mediaType := typeLayer
	if w.Compression != "" {
		mediaType += "+" + w.Compression
	}
	d, err := w.addBlob(mediaType, func(blob io.Writer) error {
		out, err := w.NewWriter(blob)
		if err != nil {
			return err
		}
		defer out.Close()
		out.Observe = func(p []byte) {
			if w.Compression != "" {
				plain.Write(p)
			}
			w.Progress(int64(len(p)))
		}
		if err := tarball.WriteLayer(ctx, out, l.all, w.WarnOfLoss); err != nil {
			return err
		}
		return out.Finish()
	})
	diffID := d.Digest
	if w.Compression != "" {
		diffID = digestOf("sha256", plain)
	}
	w.manifest.Layers = append(w.manifest.Layers, d)
	w.config.RootFS.DiffIDs = append(w.config.RootFS.DiffIDs, diffID)
	historyItem := step{Created: w.config.Created, CreatedBy: "mogrify", Comment: l.comment}
	w.config.History = append(w.config.History, historyItem)
	return err
}

// addDocuments writes the configuration, the manifest and index.json. An archive also gets Docker's manifest.json.
func (w *writer) addDocuments() (err error) {
	configText := encode(&w.config)
	listedPlatform := &indexPlatform{platform: w.config.platform}
	if w.Base != nil {
		configText = w.Base.inheritConfig(&w.config)
		listedPlatform = w.Base.inheritPlatform(w.config.platform)
	}
	w.manifest.Config, err = w.addBlob(typeConfig, writeBytes(configText))
	if err != nil {
		return err
	}
	image, err := w.addBlob(typeManifest, writeBytes(encode(&w.manifest)))
	if err != nil {
		return err
	}
	image.Platform = listedPlatform
	docker := dockerImage{Config: w.manifest.Config.Digest.path(), RepoTags: []string{}}
	for _, tag := range w.Settings.tags {
		if tag.repository != "" { // Docker has no use for a tag without a repository.
			docker.RepoTags = append(docker.RepoTags, tag.String())
		}
	}
	for _, l := range w.manifest.Layers {
		docker.Layers = append(docker.Layers, l.Digest.path())
	}
	if err := addFile(w.dest, indexFile, encode(topIndex(image, w.Settings.tags))); err != nil {
		return err
	}
	if _, isLayout := w.dest.(*layout); isLayout {
		// Other tools add images to a layout, and would leave Docker's manifest.json out of date.
		return nil
	}
	return addFile(w.dest, dockerFile, encode(&[]dockerImage{docker}))
}

// topIndex returns the index.json that lists an image, or a nested index, under each of the tags.
func topIndex(d descriptor, tags []reference) *index {
	top := &index{SchemaVersion: 2, MediaType: typeIndex}
	for _, tag := range tags {
		d.Annotations = map[string]string{annotationRef: tag.String()}
		if tag.repository != "" {
			d.Annotations[annotationName] = tag.qualified().String()
		}
		top.Manifests = append(top.Manifests, d)
	}
	return top
}

func writeBytes(data []byte) func(io.Writer) error {
	return func(out io.Writer) error {
		_, err := out.Write(data)
		return err
	}
}

func addFile(dest Destination, name string, data []byte) error {
	return dest.add(name, func(out io.Writer) (string, error) { return name, writeBytes(data)(out) })
}

// addBlob stores the bytes that writeBlob produces under their digest, and returns the blob's descriptor.
func (w *writer) addBlob(mediaType string, writeBlob func(io.Writer) error) (descriptor, error) {
	b := &digestWriter{hash: sha256.New()}
	// The blob's name is known only at the end, but w.dest.add first needs a placeholder of the same length.
	// The digest of no bytes serves as that placeholder.
	err := w.dest.add(b.digest().path(), func(out io.Writer) (string, error) {
		b.out = out
		err := writeBlob(b)
		return b.digest().path(), cmp.Or(b.err, err)
	})
	return descriptor{MediaType: mediaType, Digest: b.digest(), Size: b.size}, err
}

// A digestWriter computes the digest and the size of the bytes that pass through it.
type digestWriter struct {
	out  io.Writer
	hash hash.Hash
	size int64
	err  error // the first error of out, kept so that it is not blamed on the entry being written
}

func (b *digestWriter) Write(p []byte) (int, error) {
	n, err := b.out.Write(p)
	b.hash.Write(p[:n])
	b.size += int64(n)
	b.err = cmp.Or(b.err, err)
	return n, err
}

func (b *digestWriter) digest() digest { return digestOf("sha256", b.hash) }
