package mogrify

import (
	"cmp"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/transform/tree"
)

// This file warns of results that follow from the lines, but that users do not expect.

// noteDropped remembers a dropped dir line that says more than an implied directory would.
func (img *Image) noteDropped(a *lexer.Action) {
	if a.Type != "dir" {
		return
	}
	isDefault := func(name string, defaults ...string) bool {
		return a.Get(name) == "" || slices.Contains(defaults, a.Get(name))
	}
	hasXattr := slices.ContainsFunc(a.Attrs, func(attr lexer.Attr) bool { return strings.HasPrefix(attr.Name, "xattr.") })
	if hasXattr || !isDefault("mode", "755", "0755") || !isDefault("owner", "0", "root") || !isDefault("group", "0", "root") {
		img.droppedDirs = append(img.droppedDirs, detached(a))
	}
}

func (img *Image) warnOfDroppedDirs() {
	for _, a := range img.droppedDirs {
		n, _ := img.tree.Root.Lookup(a.Get("path"), 0)
		if n == nil || !n.Implied || n.Len() == 0 {
			continue
		}
		const text = "a transform drops the directory %q but not %q in it, so the directory is made anew, as root's with mode 0755 and no xattrs"
		img.options.Warn(a.Origin().Errorf(text, n.Path(), n.Children()[0].Name()).Error())
	}
	img.droppedDirs = nil
}

// warnOfUnlabelled warns of entries without an SELinux label in an image that has labels.
func (img *Image) warnOfUnlabelled() {
	root := img.tree.Root
	if gardenlinux.Label(root) == "" {
		return
	}
	var first *tree.Node
	count := 0
	for n := range root.All() {
		if gardenlinux.Label(n) == "" {
			first = cmp.Or(first, n)
			count++
		}
	}
	if first != nil {
		const text = "it has no SELinux label, although / has one (entries like that: %d); give its line xattr.security.selinux=%s, or another label"
		label := strings.TrimRight(gardenlinux.Label(first.Parent()), "\x00")
		img.options.Warn(first.Errorf(text, count, lexer.Quote(label)).Error())
	}
}
