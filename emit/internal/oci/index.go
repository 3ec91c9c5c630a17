package oci

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"mogrify/lexer"
)

// IndexOptions say which images an index takes, and give its names and annotations.
type IndexOptions struct {
	Tag       string   // Unless this is "", only the images of that name are taken.
	Platforms []string // Unless this is empty, only the images for these platforms are taken.

	Names       []string // The default is the names that all the images have, or else the tag "latest".
	Annotations map[string]string

	Warn func(message string)
}

// An Index is one image for several platforms. It keeps the manifests of its
// sources byte for byte, so their digests and their attestations stay valid.
type Index struct {
	options   IndexOptions
	platforms []platform
	names     []reference

	images       []*listedManifest
	attestations []*listedManifest
}

// NewIndex checks the options, and returns an index with no images.
func NewIndex(o IndexOptions) (*Index, error) {
	x := &Index{options: o}
	for _, text := range o.Platforms {
		p, err := parsePlatform(text)
		if err != nil {
			return nil, err
		}
		x.platforms = append(x.platforms, p)
	}
	for _, text := range o.Names {
		name, err := parseReference(text)
		if err != nil {
			return nil, err
		}
		x.names = appendUnique(x.names, name)
	}
	return x, nil
}

// appendUnique appends an item unless the list already has it.
func appendUnique[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

// Add takes the images of a source, with their attestations. It checks everything except the
// digests of the blobs, which [Index.Write] checks while it copies them.
//
// The argument isReplaced says that the index will be written over the source. The index then takes over
// the source's names, unless the options give others. Add then also fails if the tag in the options
// leaves out an image of the source, since that image would be lost.
func (x *Index) Add(ctx context.Context, s *Source, isReplaced bool) error {
	all, err := s.candidates()
	if err != nil {
		return err
	}
	// Signatures and the like are set aside for addAttestations.
	for _, c := range all {
		if c.isArtifact {
			s.artifacts = append(s.artifacts, c.manifest)
		}
	}
	all = slices.DeleteFunc(all, func(c *candidate) bool { return c.isArtifact })
	chosen, err := x.choose(all)
	if err != nil {
		return err
	}
	if isReplaced && len(withTag(all, x.options.Tag)) < len(all) {
		return errors.New("it is not written over, since its images with other tags would be lost; " +
			"write to another file")
	}
	for _, c := range chosen {
		if isReplaced && len(x.options.Names) == 0 {
			for _, tag := range referencesOf(c.names) {
				x.names = appendUnique(x.names, tag)
			}
		}
		if err := x.addImage(ctx, s, c); err != nil {
			return err
		}
	}
	return x.addAttestations(s, all)
}

// choose returns the candidates that match the options, in their original order.
func (x *Index) choose(all []*candidate) ([]*candidate, error) {
	if len(all) == 0 {
		return nil, errNoImage
	}
	named := withTag(all, x.options.Tag)
	if len(named) == 0 {
		const hint = "--tag chooses what is read, and --name names the output"
		return nil, fmt.Errorf("it has no image %s; there are %s (%s)", x.options.Tag, formatCandidates(all), hint)
	}
	if len(x.platforms) == 0 {
		return named, nil
	}
	var wanted []*candidate
	for _, p := range x.platforms {
		wanted = append(wanted, withPlatform(named, p)...)
	}
	return slices.DeleteFunc(slices.Clone(named), func(c *candidate) bool { return !slices.Contains(wanted, c) }), nil
}

// addImage adds one image of s. If the index already has that image from s, only the names in c are added.
func (x *Index) addImage(ctx context.Context, s *Source, c *candidate) error {
	isInNestedIndex := c.index != ""
	if isMissing(c.err) && isInNestedIndex && c.platform.OS != "" {
		// docker save keeps the whole index of an image, but only the platforms that were pulled.
		return fmt.Errorf("the image %s: %w; use --platform to choose only the other images", c, c.err)
	}
	if c.err != nil {
		return c.err
	}
	for _, other := range x.images {
		if other.source == s && other.candidate.id == c.id {
			other.names = append(other.names, c.names...)
			return nil
		}
	}
	e, err := listImage(ctx, s, c)
	if err != nil {
		return err
	}
	for _, other := range x.images {
		if err := checkDistinct(e, other); err != nil {
			return err
		}
	}
	if e.layerCount > maxDockerLayers {
		x.options.Warn(dockerLimitWarning(fmt.Sprintf("%s: the image %s", s.Name, c), e.layerCount))
	}
	x.images = append(x.images, e)
	return nil
}

// checkDistinct fails if a client could not choose between two images.
func checkDistinct(e, other *listedManifest) error {
	if !e.Platform.same(other.Platform.platform) {
		return nil
	}
	// A client can also tell images apart by os.version and os.features.
	for _, name := range osFields {
		if !bytes.Equal(e.Platform.field(name), other.Platform.field(name)) {
			return nil
		}
	}
	name := lexer.Escape(lexer.Shorten(e.Platform.String()))
	switch {
	case e.source != other.source:
		return fmt.Errorf("it has an image for %s, but so does %s; an index takes one image for each platform, "+
			"so to replace a platform, join the single images again",
			name, other.source.Name)
	case e.candidate.isEquivalent(other.candidate):
		// The source has one image in two forms, such as with gzip and with zstd.
		return nil
	}
	return fmt.Errorf("it has several images for the platform %s, so choose with --tag: %s",
		name, formatCandidates([]*candidate{other.candidate, e.candidate}))
}

// addAttestations takes the attestations of the images that were taken from s, and warns of its other artifacts.
// The argument all lists every image of s, whether it was taken or not.
func (x *Index) addAttestations(s *Source, all []*candidate) error {
	seen := map[digest]bool{}
	leftOut := 0
	for _, d := range s.artifacts {
		if seen[d.Digest] {
			continue
		}
		seen[d.Digest] = true
		// The subject is the manifest that an attestation describes. It is "" for any other artifact.
		subject := digest(d.Annotations[annotationAttested])
		isAttested := func(c *candidate) bool { return subject != "" && c.manifest.Digest == subject }
		isTaken := func(e *listedManifest) bool { return e.source == s && isAttested(e.candidate) }
		switch {
		case slices.ContainsFunc(x.images, isTaken):
			e, _, err := listManifest(s, d)
			if err != nil {
				return fmt.Errorf("an attestation: %w", err)
			}
			x.attestations = append(x.attestations, e)
		case !slices.ContainsFunc(all, isAttested): // An attestation of an image that was not taken needs no warning.
			leftOut++
		}
	}
	if leftOut > 0 {
		x.options.Warn(fmt.Sprintf("%s: signatures and other artifacts are left out (%d)", s.Name, leftOut))
	}
	return nil
}

// Check fails if no source had an image for one of the platforms that were asked for.
func (x *Index) Check() error {
	var taken []*candidate
	for _, e := range x.images {
		taken = append(taken, e.candidate)
	}
	for _, p := range x.platforms {
		if len(withPlatform(taken, p)) == 0 {
			return fmt.Errorf("no input has an image for %s", p)
		}
	}
	if len(taken) == 0 {
		return errors.New("an index needs at least one image")
	}
	return nil
}

// tags returns the names of the index: those in the options, or else those that all images share. If
// there are none, it returns the tag "latest".
func (x *Index) tags() []reference {
	if len(x.names) > 0 {
		return x.names
	}
	shared := x.images[0].tags()
	for _, e := range x.images[1:] {
		shared = slices.DeleteFunc(shared, func(tag reference) bool {
			isSame := func(other reference) bool { return other.qualified() == tag.qualified() }
			return !slices.ContainsFunc(e.tags(), isSame)
		})
	}
	if len(shared) == 0 {
		return []reference{{tag: "latest"}}
	}
	return shared
}

// Write copies each blob once, and checks its digest on the way. [Index.Check] must have passed.
func (x *Index) Write(ctx context.Context, dest Destination) error {
	if err := addFile(dest, layoutFile, []byte(layoutText)); err != nil {
		return err
	}
	nested := index{SchemaVersion: 2, MediaType: typeIndex, Annotations: x.options.Annotations}
	sizes := map[digest]int64{} // the blobs that have been copied
	for _, e := range slices.Concat(x.images, x.attestations) {
		for _, b := range e.blobs {
			// A blob that has been copied is skipped. If this blob has the same digest but another size, it is
			// damaged, so it is copied anyway and copyChecked reports the error.
			if size, isCopied := sizes[b.digest]; isCopied && size == b.file.Size {
				continue
			}
			sizes[b.digest] = b.file.Size
			err := dest.add(b.digest.path(), func(out io.Writer) (string, error) {
				return b.digest.path(), copyChecked(ctx, out, b.file, b.digest)
			})
			if err != nil {
				return fmt.Errorf("%s: %s: %w", e.source.Name, b.name, err)
			}
		}
		nested.Manifests = append(nested.Manifests, e.descriptor)
	}
	// The platforms go into a nested index. If index.json listed them, tools would see several
	// images and no name for the whole.
	text := encode(&nested)
	d := describeBlob(typeIndex, text)
	if err := addFile(dest, d.Digest.path(), text); err != nil {
		return err
	}
	if err := addFile(dest, indexFile, encode(topIndex(d, x.tags()))); err != nil {
		return err
	}
	_, err := dest.finish()
	return err
}
