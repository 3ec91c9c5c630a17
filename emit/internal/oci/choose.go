package oci

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
)

const maxNesting = 8 // of indexes

// A Choice picks one of the images in a source. An empty field matches all.
type Choice struct{ Platform, Tag string }

// A candidate is one of the images in a source.
type candidate struct {
	names    []string
	platform platform
	id       string // the same for the same image under other names
	err      error  // matters only if it is chosen

	index      digest // the outermost nested index that lists it, or ""
	config     digest // the same for the same image in another compression
	isArtifact bool   // it has the form of an image, but holds a signature or the like

	// These are set in the one that is chosen.
	allNames  []string // under which the source has it
	hasOthers bool     // the source has other images

	manifest descriptor
	docker   *dockerImage // in place of a manifest
}

func (c *candidate) String() string {
	name := "untagged"
	if len(c.names) > 0 {
		name = c.names[0]
	}
	return fmt.Sprintf("%s (%s)", lexer.Escape(lexer.Shorten(name)), lexer.Escape(lexer.Shorten(cmp.Or(c.platform.String(), "unreadable"))))
}

// isFormOf reports whether two candidates are one image for one platform, such as
// with gzip and with zstd. The specification says to take the first of those.
func (c *candidate) isFormOf(other *candidate) bool {
	if c.id == other.id {
		return true
	}
	if !slices.Equal(c.names, other.names) || !c.platform.same(other.platform) {
		return false
	}
	return c.index != "" && c.index == other.index || c.config != "" && c.config == other.config
}

// candidates lists the images by the index, or else as docker save does.
func (s *Source) candidates() (all []*candidate, err error) {
	// apko adds an index to what docker save writes, but its blobs are not where a layout has them.
	if !slices.Contains(s.list("."), layoutFile) {
		if images := s.dockerImages(); images != nil {
			return s.dockerCandidates(images), nil
		}
	}
	var top index
	err = loadFile(s, indexFile, "", &top)
	if err != nil && !isMissing(err) {
		return nil, err
	}
	for _, d := range top.Manifests {
		names := slices.DeleteFunc([]string{d.Annotations[annotationName], d.Annotations[annotationRef]}, func(name string) bool { return name == "" })
		all = s.collect(all, d, candidate{names: names}, 0)
	}
	if len(top.Manifests) > 0 {
		return all, nil
	}
	hasIndex := err == nil
	var images []dockerImage
	err = loadFile(s, dockerFile, "", &images)
	switch {
	case isMissing(err) && hasIndex:
		return nil, nil
	case isSkopeoDir(s):
		return nil, errors.New("it is in skopeo's dir format; have skopeo copy it to an oci-archive")
	case isMissing(err) && s.IsImage():
		return nil, fmt.Errorf("it is a container image that is damaged or cut short, since it has neither %s nor %s", indexFile, dockerFile)
	case isMissing(err):
		return nil, fmt.Errorf("it is no container image, since it has neither %s nor %s", indexFile, dockerFile)
	case err != nil:
		return nil, err
	}
	return s.dockerCandidates(images), nil
}

func (s *Source) dockerCandidates(images []dockerImage) (all []*candidate) {
	for _, image := range images {
		var c config
		err := loadFile(s, image.Config, digestInName(image.Config), &c)
		all = append(all, &candidate{names: image.RepoTags, platform: c.platform, id: image.Config, err: err, docker: &image})
	}
	return all
}

// collect appends the images that d leads to. Outer has what the indexes above d
// say of them. Signatures, attestations and other artifacts are passed over.
func (s *Source) collect(all []*candidate, d descriptor, outer candidate, depth int) []*candidate {
	if s.spend(0) != nil {
		return all
	}
	if isFromCosign(&d) {
		s.artifacts = append(s.artifacts, d)
		return all
	}
	c := &candidate{names: outer.names, index: outer.index, id: string(d.Digest), manifest: d}
	if d.Platform != nil {
		c.platform = d.Platform.platform
	}
	switch d.MediaType {
	case typeIndex, typeDockerIndex:
		var nested index
		c.err = load(s, &d, &nested)
		if depth == maxNesting {
			c.err = fmt.Errorf("its indexes are nested beyond the limit of %d", maxNesting)
		}
		if c.err != nil {
			return append(all, c)
		}
		outer.index = cmp.Or(outer.index, d.Digest)
		for _, inner := range nested.Manifests {
			all = s.collect(all, inner, outer, depth+1)
		}
		return all
	case typeManifest, typeDockerManifest:
		if s.inspect(c) {
			return append(all, c)
		}
	}
	s.artifacts = append(s.artifacts, d)
	return all
}

// isFromCosign reports whether d is what cosign attaches to an image. cosign save
// marks those by an annotation, and a registry has them under tags such as sha256-HEX.sig.
func isFromCosign(d *descriptor) bool {
	kind := d.Annotations["kind"]
	if kind == "dev.cosignproject.cosign/sigs" || kind == "dev.cosignproject.cosign/atts" {
		return true
	}
	name := d.Annotations[annotationRef]
	tag := name[strings.LastIndex(name, ":")+1:]
	signed, suffix, _ := strings.Cut(tag, ".")
	_, err := digest(strings.Replace(signed, "-", ":", 1)).newHash()
	return err == nil && slices.Contains([]string{"sig", "att", "sbom"}, suffix)
}

// inspect completes c, and reports whether it may be an image.
func (s *Source) inspect(c *candidate) bool {
	var m manifest
	c.err = load(s, &c.manifest, &m)
	switch {
	case c.platform.OS == "unknown":
		return false
	case c.err != nil:
		return true
	case m.Config.MediaType != typeConfig && m.Config.MediaType != typeDockerConfig:
		return false
	}
	c.config = m.Config.Digest
	hasLayer := slices.ContainsFunc(m.Layers, func(d descriptor) bool { return isLayerType(d.MediaType) })
	c.isArtifact = len(m.Layers) > 0 && !hasLayer
	if c.platform.OS == "" {
		var details config
		c.err = load(s, &m.Config, &details)
		c.platform = details.platform
	}
	return true
}

// choose returns the one image that a choice leaves.
func (s *Source) choose(choice Choice) (*candidate, error) {
	all, err := s.candidates()
	if err := cmp.Or(err, s.spend(0)); err != nil {
		return nil, err
	}
	if len(all) == 0 {
		return nil, errors.New("it holds no image")
	}
	// An artifact stays if there is nothing else, so that the error names its type.
	all = best(all, func(c *candidate) bool { return !c.isArtifact }, func(*candidate) bool { return true })
	left := withTag(all, choice.Tag)
	if choice.Platform != "" {
		wanted, err := parsePlatform(choice.Platform)
		if err != nil {
			return nil, err
		}
		left = withPlatform(left, wanted)
	}
	// docker save keeps the whole index of an image, but only the platforms that were pulled.
	sameNames := !slices.ContainsFunc(left, func(c *candidate) bool { return !slices.Equal(c.names, left[0].names) })
	if sameNames {
		left = best(left, func(c *candidate) bool { return !isMissing(c.err) }, func(*candidate) bool { return true })
	}
	switch {
	case len(left) == 0:
		return nil, fmt.Errorf("it has no image %s; there are %s", strings.TrimSpace(choice.Tag+" "+choice.Platform), list(all))
	case slices.ContainsFunc(left, func(c *candidate) bool { return !c.isFormOf(left[0]) }):
		return nil, fmt.Errorf("it has several images, so choose with --tag or --platform: %s", list(left))
	}
	chosen := left[0]
	for _, c := range all {
		switch {
		case c.id == chosen.id:
			chosen.allNames = append(chosen.allNames, c.names...)
		case !c.isFormOf(chosen) && !isMissing(c.err):
			chosen.hasOthers = true
		}
	}
	return chosen, chosen.err
}

// withTag returns the candidates that have a name, or all of them if the name is "".
func withTag(all []*candidate, tag string) []*candidate {
	if tag == "" {
		return all
	}
	return best(all,
		func(c *candidate) bool { return slices.Contains(c.names, tag) },
		func(c *candidate) bool {
			return slices.ContainsFunc(c.names, func(name string) bool { return answersTo(name, tag) })
		})
}

// withPlatform returns the candidates that suit a platform best.
func withPlatform(all []*candidate, wanted platform) []*candidate {
	return best(all,
		func(c *candidate) bool { return wanted.same(c.platform) },
		func(c *candidate) bool { return wanted.Variant == "" && wanted.sameFamily(c.platform) },
		func(c *candidate) bool { return c.platform.OS == "" && c.err != nil })
}

// best returns the candidates that pass the first test that any does.
func best(all []*candidate, tests ...func(*candidate) bool) []*candidate {
	for _, test := range tests {
		passed := slices.DeleteFunc(slices.Clone(all), func(c *candidate) bool { return !test(c) })
		if len(passed) > 0 {
			return passed
		}
	}
	return nil
}

func list(all []*candidate) string {
	const most = 40
	var items []string
	for _, c := range all[:min(len(all), most)] {
		items = append(items, c.String())
	}
	if len(all) > most {
		items = append(items, fmt.Sprintf("and %d more", len(all)-most))
	}
	return strings.Join(items, ", ")
}
