package tree

import (
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
)

// This file implements the variants of IPS, the packaging system of Solaris. A manifest
// may have several lines for one path, with tags such as variant.arch=i386. The user must
// pick one of those lines.

// variantTags returns the attributes whose names start with "variant.".
func variantTags(attrs []lexer.Attr) []lexer.Attr {
	return selectAttrs(attrs, func(name string) bool { return strings.HasPrefix(name, "variant.") })
}

// checkVariants fails if two of the lines for n have different values of one variant tag.
// A line without the tag conflicts with no other line.
func (b *Builder) checkVariants(n *Node, earlier, later *Inode) error {
	if variantTags(earlier.Attrs) != nil {
		if b.variantLines == nil {
			b.variantLines = map[*Node][]*Inode{}
		}
		same := func(in *Inode) bool { return slices.Equal(variantTags(in.Attrs), variantTags(earlier.Attrs)) }
		if !slices.ContainsFunc(b.variantLines[n], same) {
			b.variantLines[n] = append(b.variantLines[n], earlier)
		}
	}
	for _, other := range b.variantLines[n] {
		for _, tag := range variantTags(other.Attrs) {
			if value := later.Attr(tag.Name); value != "" && value != other.Attr(tag.Name) {
				return fmt.Errorf("%q is also at %s, with a different %s; "+
					"pick one with a transform such as <transform %[3]s=(?!%s$) -> drop>",
					n.Path(), other.Pos, tag.Name, tag.Value)
			}
		}
	}
	return nil
}
