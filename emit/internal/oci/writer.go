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

	// MaxLayers, unless it is 0, has the files spread over that many layers at most,
	// by Sources: the source package of each inode that has one.
	MaxLayers int
	Sources   map[*tree.Inode]string

	Compression string // of new layers: gzip, zstd, or "" for none
	NewWriter   func(io.Writer) (*blocks.Writer, error)

	Warn     func(message string)
	Lose     func(n *tree.Node, what string)
	Progress func(bytes int64)
}

// Check reports what is wrong with the options, whatever the tree.
func (o *Options) Check() error {
	if o.Base == nil {
		return nil
	}
	wanted := o.Settings.config.platform
	if o.Base.platform.OS != "" && !wanted.sameFamily(o.Base.platform) {
		return o.Settings.platformAt.Errorf("the platform is %s, but the base %s is for %s", wanted, o.Base.name, o.Base.platform)
	}
	for _, l := range o.Base.layers {
		if l.MediaType == "" {
			return fmt.Errorf("%s cannot be a base, since the layer %s is compressed with neither gzip nor zstd", o.Base.name, l.name)
		}
	}
	return nil
}

type writer struct {
	*Options
	store    Store
	config   config
	manifest manifest
}

// Write writes root as an image, and returns the size of that.
func Write(ctx context.Context, store Store, root *tree.Node, o *Options) (int64, error) {
	if err := cmp.Or(o.Check(), tarball.Check(root)); err != nil {
		return 0, err
	}
	layers, err := planLayers(ctx, root, o)
	if err != nil {
		return 0, err
	}
	w := &writer{Options: o, store: store, config: o.Settings.config}
	w.config.Created = formatTime(root.Newest())
	w.config.RootFS.Type = rootFSType
	w.manifest = manifest{SchemaVersion: 2, MediaType: typeManifest, Annotations: o.Settings.annotations}
	if err := addFile(w.store, layoutFile, []byte(layoutText)); err != nil {
		return 0, err
	}
	if err := w.copyBase(ctx); err != nil {
		return 0, err
	}
	if len(layers)+len(w.manifest.Layers) == 0 { // on a base without any; a manifest needs one
		layers = []*layer{{}}
	}
	if count := len(layers) + len(w.manifest.Layers); count > maxDockerLayers {
		o.Warn(tooManyLayers("the image", count) + "; use fewer, or flatten the base")
	}
	for _, l := range layers {
		if err := w.addLayer(ctx, l); err != nil {
			return 0, err
		}
	}
	if err := w.addDocuments(); err != nil {
		return 0, err
	}
	return store.finish()
}

func tooManyLayers(image string, count int) string {
	return fmt.Sprintf("%s has %d layers, and Docker takes at most %d", image, count, maxDockerLayers)
}

// formatTime keeps to the years that RFC 3339 has.
func formatTime(seconds int64) string {
	const year1, year10000 = -62135596800, 253402300800
	return time.Unix(min(max(seconds, year1), year10000-1), 0).UTC().Format(time.RFC3339)
}

func (w *writer) copyBase(ctx context.Context) error {
	if w.Base == nil {
		return nil
	}
	w.config.platform = w.config.completedBy(w.Base.platform)
	w.manifest.Annotations = w.Base.annotate(w.manifest.Annotations)
	for _, l := range w.Base.layers {
		err := w.store.add(l.Digest.path(), func(out io.Writer) (string, error) {
			return l.Digest.path(), l.blob.copyTo(ctx, out)
		})
		if err != nil {
			return fmt.Errorf("copying the layer %s of %s: %w", l.name, w.Base.name, err)
		}
		w.manifest.Layers = append(w.manifest.Layers, l.descriptor)
		w.config.RootFS.DiffIDs = append(w.config.RootFS.DiffIDs, l.diffID)
	}
	// Tools pair the steps with the layers, and refuse a history that is out of step.
	w.config.History = slices.Clone(w.Base.history)
	withLayers := slices.DeleteFunc(slices.Clone(w.Base.history), func(s step) bool { return s.EmptyLayer })
	if len(withLayers) != len(w.Base.layers) {
		w.config.History = slices.Repeat([]step{{Created: w.config.Created}}, len(w.Base.layers))
	}
	return nil
}

func (w *writer) addLayer(ctx context.Context, l *layer) error {
	plain := sha256.New()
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
		if err := tarball.WriteLayer(ctx, out, l.all, w.Lose); err != nil {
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
	w.config.History = append(w.config.History, step{Created: w.config.Created, CreatedBy: "mogrify", Comment: l.comment})
	return err
}

// addDocuments writes what describes the layers, in the forms of OCI and of Docker.
func (w *writer) addDocuments() (err error) {
	configText := encode(&w.config)
	listedAs := &indexPlatform{platform: w.config.platform}
	if w.Base != nil {
		configText = w.Base.inheritConfig(&w.config)
		listedAs = w.Base.inheritPlatform(w.config.platform)
	}
	w.manifest.Config, err = w.addBlob(typeConfig, writing(configText))
	if err != nil {
		return err
	}
	image, err := w.addBlob(typeManifest, writing(encode(&w.manifest)))
	if err != nil {
		return err
	}
	image.Platform = listedAs
	docker := dockerImage{Config: w.manifest.Config.Digest.path(), RepoTags: []string{}}
	for _, tag := range w.Settings.tags {
		if tag.repository != "" { // Docker has no use for a tag alone
			docker.RepoTags = append(docker.RepoTags, tag.String())
		}
	}
	for _, l := range w.manifest.Layers {
		docker.Layers = append(docker.Layers, l.Digest.path())
	}
	if err := addFile(w.store, indexFile, encode(topIndex(image, w.Settings.tags))); err != nil {
		return err
	}
	if _, isLayout := w.store.(*layout); isLayout { // which other tools add to, and would leave this stale
		return nil
	}
	return addFile(w.store, dockerFile, encode(&[]dockerImage{docker}))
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

func writing(data []byte) func(io.Writer) error {
	return func(out io.Writer) error {
		_, err := out.Write(data)
		return err
	}
}

func addFile(store Store, name string, data []byte) error {
	return store.add(name, func(out io.Writer) (string, error) { return name, writing(data)(out) })
}

func (w *writer) addBlob(mediaType string, write func(io.Writer) error) (descriptor, error) {
	b := &blob{hash: sha256.New()}
	err := w.store.add(b.digest().path(), func(out io.Writer) (string, error) {
		b.out = out
		err := write(b)
		return b.digest().path(), cmp.Or(b.err, err)
	})
	return descriptor{MediaType: mediaType, Digest: b.digest(), Size: b.size}, err
}

// A blob measures what is written to it.
type blob struct {
	out  io.Writer
	hash hash.Hash
	size int64
	err  error // of out, which is no fault of the entry at hand
}

func (b *blob) Write(p []byte) (int, error) {
	n, err := b.out.Write(p)
	b.hash.Write(p[:n])
	b.size += int64(n)
	b.err = cmp.Or(b.err, err)
	return n, err
}

func (b *blob) digest() digest { return digestOf("sha256", b.hash) }
