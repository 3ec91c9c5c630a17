package diff

import (
	"fmt"
	"slices"
	"strconv"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

const (
	kind     = "type"
	content  = "content"
	hardlink = "hardlink"
	early    = "cpio.early"
)

// A property is one row of the table of what an inode is compared by.
type property struct {
	name  string
	equal func(a, b *tree.Inode) bool
	show  func(in *tree.Inode) string
}

func newProperty[T comparable](name string, get func(*tree.Inode) T, show func(T) string) property {
	return property{name, func(a, b *tree.Inode) bool { return get(a) == get(b) }, func(in *tree.Inode) string { return show(get(in)) }}
}

func decimal(n uint32) string { return strconv.FormatUint(uint64(n), 10) }

func target(in *tree.Inode) string {
	if in.Kind == tree.Symlink {
		return in.Source
	}
	return ""
}

func properties() []property {
	return []property{
		newProperty("target", target, func(text string) string { return text }),
		newProperty("major", func(in *tree.Inode) uint32 { return in.Major }, decimal),
		newProperty("minor", func(in *tree.Inode) uint32 { return in.Minor }, decimal),
		newProperty("mode", func(in *tree.Inode) uint16 { return in.Mode }, func(mode uint16) string { return fmt.Sprintf("%04o", mode) }),
		newProperty("owner", func(in *tree.Inode) uint32 { return in.UID }, decimal),
		newProperty("group", func(in *tree.Inode) uint32 { return in.GID }, decimal),
		newProperty("timestamp", func(in *tree.Inode) int64 { return in.Time }, tree.FormatTime),
	}
}

// Properties returns the names of the details that can be ignored, but for xattrs.
func Properties() []string {
	names := []string{content}
	for _, p := range properties() {
		names = append(names, p.name)
	}
	return append(names, hardlink, early)
}

func (c *comparison) details(p *pair) (details []Detail) {
	a, b := p.before.Inode, p.after.Inode
	if a.Kind != b.Kind {
		return []Detail{{kind, a.Kind.String(), b.Kind.String()}}
	}
	if p.differs {
		details = append(details, Detail{Name: content})
	}
	for _, property := range c.properties {
		if !property.equal(a, b) {
			details = append(details, Detail{property.name, property.show(a), property.show(b)})
		}
	}
	if before, after := linkedTo(c.oldNames[a], p.path), linkedTo(c.newNames[b], p.path); before != after {
		details = append(details, Detail{hardlink, before, after})
	}
	if c.Early && a.Kind != tree.Dir && isEarly(a) != isEarly(b) {
		details = append(details, Detail{early, strconv.FormatBool(isEarly(a)), strconv.FormatBool(isEarly(b))})
	}
	details = appendXattrs(details, a.Xattrs(), b.Xattrs())
	details = slices.DeleteFunc(details, func(d Detail) bool { return c.Ignore(d.Name) })
	if len(details) == 0 {
		return nil
	}
	return details
}

func isEarly(in *tree.Inode) bool { return in.Attr(early) == "true" }

// linkedTo returns the first name of an inode, unless that is the path itself.
func linkedTo(first, path string) string {
	if first == path {
		return ""
	}
	return first
}

func appendXattrs(details []Detail, before, after []tree.Xattr) []Detail {
	show := func(x tree.Xattr) string {
		if x.Value == "" {
			return "0x"
		}
		return lexer.Shorten(tree.EncodeXattr(x.Value))
	}
	for len(before) > 0 || len(after) > 0 {
		switch {
		case len(after) == 0 || len(before) > 0 && before[0].Name < after[0].Name:
			details, before = append(details, Detail{"xattr." + before[0].Name, show(before[0]), ""}), before[1:]
		case len(before) == 0 || after[0].Name < before[0].Name:
			details, after = append(details, Detail{"xattr." + after[0].Name, "", show(after[0])}), after[1:]
		default:
			if before[0] != after[0] {
				details = append(details, Detail{"xattr." + after[0].Name, show(before[0]), show(after[0])})
			}
			before, after = before[1:], after[1:]
		}
	}
	return details
}
