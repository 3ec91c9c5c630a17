package mogrify

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/transform/tree"
)

// This file warns of results that follow from the lines, but that users do not expect.

// noteDroppedDir remembers a dir line that a transform has dropped, if the directory differs
// in its mode, owner, group or xattrs from an implied directory. An implied directory has no line,
// and exists only because it holds other entries.
func (img *Image) noteDroppedDir(a *lexer.Action) {
	if a.Type != "dir" {
		return
	}
	isDefault := func(name string, defaults ...string) bool {
		return a.Get(name) == "" || slices.Contains(defaults, a.Get(name))
	}
	isXattr := func(attr lexer.Attr) bool { return strings.HasPrefix(attr.Name, "xattr.") }
	isOwnedByRoot := isDefault("owner", "0", "root") && isDefault("group", "0", "root")
	if !isOwnedByRoot || !isDefault("mode", "755", "0755") || slices.ContainsFunc(a.Attrs, isXattr) {
		img.droppedDirs = append(img.droppedDirs, deepCopy(a))
	}
}

// warnOfDroppedDirs warns of each dropped directory that has come back as an implied one,
// because an entry in it was not dropped.
func (img *Image) warnOfDroppedDirs() {
	for _, a := range img.droppedDirs {
		n, _ := img.tree.Root.Lookup(a.Get("path"), 0) // Without flags, a lookup is like lstat.
		if n == nil || !n.Implied || n.Len() == 0 {
			continue
		}
		const text = "a transform drops the directory %q but not %q in it, " +
			"so the directory is created again, owned by root, with mode 0755 and no xattrs"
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
		const text = "it has no SELinux label, although / has one (entries affected: %d); " +
			"give its line xattr.security.selinux=%s, or another label"
		// The message suggests the label of the parent directory, without the NUL that may end a stored label.
		label := strings.TrimRight(gardenlinux.Label(first.Parent()), "\x00")
		img.options.Warn(first.Errorf(text, count, lexer.Quote(label)).Error())
	}
}

// withoutRepeats returns a function that passes each message on to warn only the first time.
// That function is safe for concurrent use.
func withoutRepeats(warn func(message string)) func(message string) {
	var seen sync.Map
	return func(message string) {
		_, isRepeat := seen.LoadOrStore(message, true)
		if !isRepeat {
			warn(message)
		}
	}
}
