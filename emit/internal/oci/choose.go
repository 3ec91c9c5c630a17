package oci

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
)

// maxNesting is how deeply indexes may be nested.
const maxNesting = 8

// A Choice picks one of the images in a source. An empty field matches every image.
type Choice struct{ Platform, Tag string }

// A candidate is one of the images in a source.
type candidate struct {
	names    []string
	platform platform
	id       string // equal for the same image under other names
	err      error  // why the image cannot be read; reported only if the image is chosen

	index      digest // the outermost nested index that lists it, or ""
	config     digest // equal for the same image in another compression
	isArtifact bool   // It has the form of an image, but holds a signature or the like.

	// These are set only in the chosen candidate.
	allNames  []string // every name that the source has for the image
	hasOthers bool     // The source has other images too.

	manifest descriptor
	docker   *dockerImage // set in place of manifest for an image from docker save
}

func (c *candidate) String() string {
	name := "untagged"
	if len(c.names) > 0 {
		name = c.names[0]
	}
	platformText := cmp.Or(c.platform.String(), "unreadable")
	return fmt.Sprintf("%s (%s)", lexer.Escape(lexer.Shorten(name)), lexer.Escape(lexer.Shorten(platformText)))
}

// isEquivalent reports whether two candidates are the same image for the same platform, perhaps
// one with gzip and one with zstd. The specification says to take the first of such images.
func (c *candidate) isEquivalent(other *candidate) bool {
	if c.id == other.id {
		return true
	}
	if !slices.Equal(c.names, other.names) || !c.platform.same(other.platform) {
		return false
	}
	return c.index != "" && c.index == other.index || c.config != "" && c.config == other.config
}

var errNoImage = errors.New("it holds no image")

// candidates lists the images of the source. It fails if [maxDocuments], the limit on the total size
// of the source's JSON, has cut the list short.
func (s *Source) candidates() ([]*candidate, error) {
	all, err := s.findCandidates()
	limitErr := s.chargeDocument(0) // This fails if any earlier call has passed the limit.
	return all, cmp.Or(err, limitErr)
}

// findCandidates lists the images in index.json, or else those in the manifest.json of docker save.
func (s *Source) findCandidates() (all []*candidate, err error) {
	// Without layoutFile, try manifest.json first. apko writes the format of docker save and adds an index,
	// but does not put the blobs where an OCI layout has them.
	if !slices.Contains(s.list("."), layoutFile) {
		if images := s.dockerImages(); images != nil {
			return s.dockerCandidates(images), nil
		}
	}
	var top index
	err = loadFile(s, indexFile, "", &top) // The top files have no digest to check.
	if err != nil && !isMissing(err) {
		return nil, err
	}
	for _, d := range top.Manifests {
		names := []string{d.Annotations[annotationName], d.Annotations[annotationRef]}
		names = slices.DeleteFunc(names, func(name string) bool { return name == "" })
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
		const message = "it is a container image that is damaged or cut short, since it has neither %s nor %s"
		return nil, fmt.Errorf(message, indexFile, dockerFile)
	case isMissing(err):
		return nil, fmt.Errorf("it is not a container image, since it has neither %s nor %s", indexFile, dockerFile)
	case err != nil:
		return nil, err
	}
	return s.dockerCandidates(images), nil
}

func (s *Source) dockerCandidates(images []dockerImage) (all []*candidate) {
	for _, image := range images {
		var c config
		err := loadFile(s, image.Config, digestInName(image.Config), &c)
		all = append(all, &candidate{
			names: image.RepoTags, platform: c.platform, id: image.Config, err: err, docker: &image,
		})
	}
	return all
}

// collect appends the images that d leads to. The argument outer has the names and the index that those
// images inherit from the indexes above d, and depth counts the nested indexes above d. Signatures,
// attestations and other artifacts go to s.artifacts.
func (s *Source) collect(all []*candidate, d descriptor, outer candidate, depth int) []*candidate {
	// Stop once the source's limit on JSON is used up; each descriptor counts against that limit.
	// [Source.candidates] reports the error.
	if s.chargeDocument(0) != nil {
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

// isFromCosign reports whether d is an artifact that cosign attaches to an image. cosign save marks
// such artifacts with an annotation, and a registry keeps them under tags such as sha256-HEX.sig.
func isFromCosign(d *descriptor) bool {
	kind := d.Annotations["kind"]
	if kind == "dev.cosignproject.cosign/sigs" || kind == "dev.cosignproject.cosign/atts" {
		return true
	}
	name := d.Annotations[annotationRef]
	tag := name[strings.LastIndex(name, ":")+1:]
	signed, suffix, _ := strings.Cut(tag, ".")
	_, err := digest(strings.Replace(signed, "-", ":", 1)).newHash() // This only checks the form of the digest.
	return err == nil && slices.Contains([]string{"sig", "att", "sbom"}, suffix)
}

// inspect fills in c from its manifest, and reports whether c may be an image.
// A manifest that cannot be read may be an image, so its error is kept in c.
func (s *Source) inspect(c *candidate) bool {
	var m manifest
	c.err = load(s, &c.manifest, &m)
	switch {
	case c.platform.OS == "unknown": // BuildKit gives its attestations this platform.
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

// choose returns the image that matches a choice. It fails if there is none, or more than one.
func (s *Source) choose(choice Choice) (*candidate, error) {
	all, err := s.candidates()
	if err != nil {
		return nil, err
	}
	if len(all) == 0 {
		return nil, errNoImage
	}
	// Artifacts are dropped. They stay if there is nothing else, so that the error names their type.
	all = prefer(all, func(c *candidate) bool { return !c.isArtifact })
	left := withTag(all, choice.Tag)
	if choice.Platform != "" {
		wanted, err := parsePlatform(choice.Platform)
		if err != nil {
			return nil, err
		}
		left = withPlatform(left, wanted)
	}
	// docker save keeps the whole index of an image, but only the platforms that were pulled. So among
	// the images of one name, those whose blobs are present are preferred.
	sameNames := !slices.ContainsFunc(left, func(c *candidate) bool { return !slices.Equal(c.names, left[0].names) })
	if sameNames {
		left = prefer(left, func(c *candidate) bool { return !isMissing(c.err) })
	}
	switch {
	case len(left) == 0:
		wanted := strings.TrimSpace(choice.Tag + " " + choice.Platform)
		return nil, fmt.Errorf("it has no image %s; there are %s", wanted, formatCandidates(all))
	case slices.ContainsFunc(left, func(c *candidate) bool { return !c.isEquivalent(left[0]) }):
		return nil, fmt.Errorf("it has several images, so choose with --tag or --platform: %s", formatCandidates(left))
	}
	chosen := left[0]
	for _, c := range all {
		switch {
		case c.id == chosen.id:
			chosen.allNames = append(chosen.allNames, c.names...)
		case !c.isEquivalent(chosen) && !isMissing(c.err):
			chosen.hasOthers = true
		}
	}
	return chosen, chosen.err
}

// withTag returns the candidates that have the tag among their names, or all candidates if tag is "".
// An exact match is preferred to a short name.
func withTag(all []*candidate, tag string) []*candidate {
	if tag == "" {
		return all
	}
	return firstMatches(all,
		func(c *candidate) bool { return slices.Contains(c.names, tag) },
		func(c *candidate) bool {
			return slices.ContainsFunc(c.names, func(name string) bool { return matchesShortName(name, tag) })
		})
}

// withPlatform returns the candidates for a platform. If there are none and the wanted platform has no
// variant, it accepts any variant. Failing that, it returns the unreadable images of unknown platform, so that
// their error is reported.
func withPlatform(all []*candidate, wanted platform) []*candidate {
	return firstMatches(all,
		func(c *candidate) bool { return wanted.same(c.platform) },
		func(c *candidate) bool { return wanted.Variant == "" && wanted.sameOSAndArch(c.platform) },
		func(c *candidate) bool { return c.platform.OS == "" && c.err != nil })
}

// firstMatches tries the tests in order, and returns the candidates that pass the first test that any candidate passes.
func firstMatches(all []*candidate, tests ...func(*candidate) bool) []*candidate {
	for _, test := range tests {
		passed := slices.DeleteFunc(slices.Clone(all), func(c *candidate) bool { return !test(c) })
		if len(passed) > 0 {
			return passed
		}
	}
	return nil
}

// prefer returns the candidates that pass a test, or all candidates if none does.
func prefer(all []*candidate, test func(*candidate) bool) []*candidate {
	return firstMatches(all, test, func(*candidate) bool { return true })
}

// formatCandidates lists candidates for a message.
func formatCandidates(all []*candidate) string {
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
