package tree

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// This file implements the mediated links of IPS, the packaging system of Solaris.
// Several packages may offer a link at one path, such as usr/bin/python. Each such link
// names a mediator, such as "python", and the version and implementation that the link belongs
// to. For each mediator, only the links of the preferred version and implementation enter the tree.

// A mediation is a version and implementation that a mediator can choose.
type mediation struct {
	mediator, version, implementation string
	priority                          int // 1 for "site", 0 for "vendor", and otherwise -1
}

// A mediatedLink is a link that waits until all the mediations of its mediator are known.
type mediatedLink struct {
	mediation
	path string
	node *Node
}

// newMediation returns the mediation that a link line offers.
func newMediation(a *lexer.Action) mediation {
	return mediation{
		mediator:       a.Get("mediator"),
		version:        a.Get("mediator-version"),
		implementation: a.Get("mediator-implementation"),
		priority:       slices.Index([]string{"vendor", "site"}, a.Get("mediator-priority")),
	}
}

// beats reports whether IPS prefers m to other. The higher priority wins, then the
// greater version, then the implementation whose name sorts first, and finally the
// greater version of that implementation.
func (m *mediation) beats(other *mediation) bool {
	name, version, _ := strings.Cut(m.implementation, "@")
	otherName, otherVersion, _ := strings.Cut(other.implementation, "@")
	return cmp.Or(m.priority-other.priority, compareVersions(m.version, other.version),
		strings.Compare(otherName, name), compareVersions(version, otherVersion)) > 0
}

// compareVersions compares the numbers in two versions, from left to right.
func compareVersions(a, b string) int {
	numbers := func(version string) (all []uint64) {
		for part := range strings.FieldsFuncSeq(version, func(r rune) bool { return r < '0' || r > '9' }) {
			n, _ := strconv.ParseUint(part, 10, 64) // A number that is too large counts as the largest.
			all = append(all, n)
		}
		return all
	}
	return slices.Compare(numbers(a), numbers(b))
}

// placeMediatedLinks places the links of each mediator's best mediation. All other links
// are left out, even at paths that the best mediation lacks, so the links never mix
// versions.
func (b *Builder) placeMediatedLinks() error {
	best := map[string]*mediation{}
	for i := range b.mediated {
		if m := &b.mediated[i].mediation; best[m.mediator] == nil || m.beats(best[m.mediator]) {
			best[m.mediator] = m
		}
	}
	for _, link := range b.mediated {
		if m := best[link.mediator]; link.version == m.version && link.implementation == m.implementation {
			if err := b.placeAt(link.path, link.node); err != nil {
				return link.node.Pos.Wrap(err)
			}
		}
	}
	b.mediated = nil
	return nil
}
