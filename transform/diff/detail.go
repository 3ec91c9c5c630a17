package diff

import (
	"fmt"
	"slices"
	"strconv"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// These are the names of the details that are not in the table of properties.
const (
	typeDetail     = "type"
	contentDetail  = "content"
	hardlinkDetail = "hardlink"
	earlyAttr      = "cpio.early" // puts an entry in the uncompressed first archive of an initramfs
)

// A property is one row of the table of inode properties that are compared.
type property struct {
	name  string
	equal func(a, b *tree.Inode) bool
	show  func(in *tree.Inode) string
}

// newProperty returns a property whose value is read by get and formatted by show.
func newProperty[T comparable](name string, get func(*tree.Inode) T, show func(T) string) property {
	return property{
		name:  name,
		equal: func(a, b *tree.Inode) bool { return get(a) == get(b) },
		show:  func(in *tree.Inode) string { return show(get(in)) },
	}
}

func decimal(n uint32) string { return strconv.FormatUint(uint64(n), 10) }

func octal(mode uint16) string { return fmt.Sprintf("%04o", mode) }

// linkTarget returns the target of a symbolic link, and "" for any other kind.
func linkTarget(in *tree.Inode) string {
	if in.Kind == tree.Symlink {
		return in.Source
	}
	return ""
}

// properties returns the table of properties, in the order in which they are printed.
func properties() []property {
	return []property{
		newProperty("target", linkTarget, func(text string) string { return text }),
		newProperty("major", func(in *tree.Inode) uint32 { return in.Major }, decimal),
		newProperty("minor", func(in *tree.Inode) uint32 { return in.Minor }, decimal),
		newProperty("mode", func(in *tree.Inode) uint16 { return in.Mode }, octal),
		newProperty("owner", func(in *tree.Inode) uint32 { return in.UID }, decimal),
		newProperty("group", func(in *tree.Inode) uint32 { return in.GID }, decimal),
		newProperty("timestamp", func(in *tree.Inode) int64 { return in.Time }, tree.FormatTime),
	}
}

// Properties returns the names of the details that can be ignored, except for xattrs.
func Properties() []string {
	names := []string{contentDetail}
	for _, p := range properties() {
		names = append(names, p.name)
	}
	return append(names, hardlinkDetail, earlyAttr)
}

// details returns the differences between the two nodes of p, or nil if there are none.
// If the kinds differ, that is the only detail.
func (c *comparison) details(p *pair) (details []Detail) {
	a, b := p.before.Inode, p.after.Inode
	if a.Kind != b.Kind {
		return []Detail{{typeDetail, a.Kind.String(), b.Kind.String()}}
	}
	if p.contentDiffers {
		details = append(details, Detail{Name: contentDetail})
	}
	for _, property := range c.properties {
		if !property.equal(a, b) {
			details = append(details, Detail{property.name, property.show(a), property.show(b)})
		}
	}
	// Hard links are compared by the first name of each inode; see [comparison].
	before := linkedTo(c.oldFirstNames[a], p.path)
	after := linkedTo(c.newFirstNames[b], p.path)
	if before != after {
		details = append(details, Detail{hardlinkDetail, before, after})
	}
	if c.Early && a.Kind != tree.Dir && isEarly(a) != isEarly(b) {
		details = append(details, Detail{earlyAttr, strconv.FormatBool(isEarly(a)), strconv.FormatBool(isEarly(b))})
	}
	details = appendXattrs(details, a.Xattrs(), b.Xattrs())
	details = slices.DeleteFunc(details, func(d Detail) bool { return c.Ignore(d.Name) })
	if len(details) == 0 {
		return nil
	}
	return details
}

func isEarly(in *tree.Inode) bool { return in.Attr(earlyAttr) == "true" }

// linkedTo returns the first name of an inode, or "" if path is that first name.
func linkedTo(first, path string) string {
	if first == path {
		return ""
	}
	return first
}

// appendXattrs appends a detail for each extended attribute that was added, removed or
// changed. Both lists must be sorted by name.
func appendXattrs(details []Detail, before, after []tree.Xattr) []Detail {
	show := func(x tree.Xattr) string {
		if x.Value == "" {
			return "0x" // An empty string would mean that the attribute is missing.
		}
		return lexer.Shorten(tree.EncodeXattr(x.Value))
	}
	for len(before) > 0 || len(after) > 0 {
		switch {
		case len(after) == 0 || len(before) > 0 && before[0].Name < after[0].Name:
			details = append(details, Detail{"xattr." + before[0].Name, show(before[0]), ""})
			before = before[1:]
		case len(before) == 0 || after[0].Name < before[0].Name:
			details = append(details, Detail{"xattr." + after[0].Name, "", show(after[0])})
			after = after[1:]
		default:
			if before[0] != after[0] {
				details = append(details, Detail{"xattr." + after[0].Name, show(before[0]), show(after[0])})
			}
			before, after = before[1:], after[1:]
		}
	}
	return details
}
