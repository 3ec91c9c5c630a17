package tree

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// This file has IPS's two ways for packages to offer one path: variants, of
// which the user picks one, and mediated links, of which the best wins.

func variants(attrs []lexer.Attr) (tags []lexer.Attr) {
	for _, attr := range attrs {
		if strings.HasPrefix(attr.Name, "variant.") {
			tags = append(tags, lexer.Attr{Name: attr.Name, Value: attr.Value})
		}
	}
	return tags
}

// checkVariants fails if two of the lines for n have different values of one
// tag. A line without the tag conflicts with none.
func (b *Builder) checkVariants(n *Node, early, late *Inode) error {
	if variants(early.Attrs) != nil {
		if b.tagged == nil {
			b.tagged = map[*Node][]*Inode{}
		}
		same := func(in *Inode) bool { return slices.Equal(variants(in.Attrs), variants(early.Attrs)) }
		if !slices.ContainsFunc(b.tagged[n], same) {
			b.tagged[n] = append(b.tagged[n], early)
		}
	}
	for _, other := range b.tagged[n] {
		for _, tag := range variants(other.Attrs) {
			if value := late.Attr(tag.Name); value != "" && value != other.Attr(tag.Name) {
				return fmt.Errorf("%q is also at %s, with a different %s; pick one with a transform such as <transform %[3]s=(?!%s$) -> drop>",
					n.Path(), other.Pos, tag.Name, tag.Value)
			}
		}
	}
	return nil
}

// A mediation is one of the things that a mediator chooses among.
type mediation struct {
	mediator, version, implementation string
	priority                          int
}

// A mediatedLink waits until all that its mediator offers is known.
type mediatedLink struct {
	mediation
	path string
	node *Node
}

func newMediation(a *lexer.Action) mediation {
	return mediation{
		mediator: a.Get("mediator"), version: a.Get("mediator-version"), implementation: a.Get("mediator-implementation"),
		priority: slices.Index([]string{"vendor", "site"}, a.Get("mediator-priority")),
	}
}

// beats is IPS's order: the higher priority, the greater version, and then the
// implementation that is first by name, in its greatest version.
func (m *mediation) beats(other *mediation) bool {
	name, version, _ := strings.Cut(m.implementation, "@")
	otherName, otherVersion, _ := strings.Cut(other.implementation, "@")
	return cmp.Or(m.priority-other.priority, compareVersions(m.version, other.version),
		strings.Compare(otherName, name), compareVersions(version, otherVersion)) > 0
}

func compareVersions(a, b string) int {
	numbers := func(version string) (all []uint64) {
		for part := range strings.FieldsFuncSeq(version, func(r rune) bool { return r < '0' || r > '9' }) {
			n, _ := strconv.ParseUint(part, 10, 64)
			all = append(all, n)
		}
		return all
	}
	return slices.Compare(numbers(a), numbers(b))
}

// mediate places the links of each mediator's best choice. The others are left
// out, even at a path that it does not have, so the links never mix versions.
func (b *Builder) mediate() error {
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
