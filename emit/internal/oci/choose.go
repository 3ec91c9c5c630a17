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

// candidates lists the images by the index, or else as docker save does.
func (s *Source) candidates() (all []*candidate, err error) {
	var top index
	err = loadFile(s, indexFile, "", &top)
	if err != nil && !isMissing(err) {
		return nil, err
	}
	for _, d := range top.Manifests {
		names := slices.DeleteFunc([]string{d.Annotations[annotationName], d.Annotations[annotationRef]}, func(name string) bool { return name == "" })
		all = s.collect(all, d, names, 0)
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
	case isMissing(err):
		return nil, fmt.Errorf("it is no container image, since it has neither %s nor %s", indexFile, dockerFile)
	case err != nil:
		return nil, err
	}
	for _, image := range images {
		var c config
		err := loadFile(s, image.Config, digestInName(image.Config), &c)
		all = append(all, &candidate{names: image.RepoTags, platform: c.platform, id: image.Config, err: err, docker: &image})
	}
	return all, nil
}

// collect appends the images that d leads to. Signatures, attestations and other
// artifacts are passed over.
func (s *Source) collect(all []*candidate, d descriptor, names []string, depth int) []*candidate {
	if s.spend(0) != nil {
		return all
	}
	c := &candidate{names: names, id: string(d.Digest), manifest: d}
	if d.Platform != nil {
		c.platform = *d.Platform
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
		for _, inner := range nested.Manifests {
			all = s.collect(all, inner, names, depth+1)
		}
	case typeManifest, typeDockerManifest:
		if s.inspect(c) {
			return append(all, c)
		}
	}
	return all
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
	case c.platform.OS == "":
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
	left := all
	if choice.Tag != "" {
		left = best(left,
			func(c *candidate) bool { return slices.Contains(c.names, choice.Tag) },
			func(c *candidate) bool {
				return slices.ContainsFunc(c.names, func(name string) bool { return answersTo(name, choice.Tag) })
			})
	}
	if choice.Platform != "" {
		wanted, err := parsePlatform(choice.Platform)
		if err != nil {
			return nil, err
		}
		left = best(left,
			func(c *candidate) bool { return wanted.same(c.platform) },
			func(c *candidate) bool { return wanted.Variant == "" && wanted.sameFamily(c.platform) },
			func(c *candidate) bool { return c.platform.OS == "" && c.err != nil })
	}
	// docker save keeps the whole index of an image, but only the platforms that were pulled.
	sameNames := !slices.ContainsFunc(left, func(c *candidate) bool { return !slices.Equal(c.names, left[0].names) })
	if sameNames {
		left = best(left, func(c *candidate) bool { return !isMissing(c.err) }, func(*candidate) bool { return true })
	}
	switch {
	case len(left) == 0:
		return nil, fmt.Errorf("it has no image %s; there are %s", strings.TrimSpace(choice.Tag+" "+choice.Platform), list(all))
	case slices.ContainsFunc(left, func(c *candidate) bool { return c.id != left[0].id }):
		return nil, fmt.Errorf("it has several images, so choose with --tag or --platform: %s", list(left))
	}
	return left[0], left[0].err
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
