package oci

import (
	"errors"
	"maps"
	"path"
	"slices"
	"strings"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// An overlay applies one layer on top of the layers below. A whiteout hides only entries of those
// lower layers, whatever its place in the tar. All layers share one tree, so the overlay tracks
// which entries are this layer's own, and a whiteout spares them.
type overlay struct {
	out      *input.Image
	hasLower bool                // The lower layers have left some entries.
	own      map[*tree.Node]bool // the entries of this layer, and their parents
	unmarked []string            // the members that markOwn has yet to add to own

	// deferred has the whiteouts whose paths lead through a link of a lower layer.
	// They wait for the end of this layer, since a later member may replace the link.
	deferred map[string]bool
}

func newOverlay(out *input.Image) *overlay {
	return &overlay{out: out, hasLower: out.Root.Len() > 0, own: map[*tree.Node]bool{}, deferred: map[string]bool{}}
}

// intercept is called for each member of the layer. It returns true if the member must not be added to
// the tree: a whiteout, or a file that the union filesystem aufs keeps for itself. For any other member, it
// removes the lower entries that are in the way.
func (o *overlay) intercept(name string, kind tree.Kind) (bool, error) {
	if err := tree.CheckPath(name); err != nil {
		return false, err
	}
	dirName, base := path.Split(name)
	hidden, isWhiteout := strings.CutPrefix(base, whiteoutPrefix)
	switch {
	case dirName == aufsLinkDir+"/" && !isWhiteout:
		// The file is added like any other member, so that hard links find it. [overlay.finish] removes it.
	case base != opaqueName && (strings.HasPrefix(name, reservedPrefix) || strings.Contains(name, "/"+reservedPrefix)):
		return true, nil // This is one of aufs's own files.
	case isWhiteout && (hidden == "" || hidden == "." || hidden == ".."):
		return false, errors.New("the whiteout names no entry")
	}
	switch {
	case !o.hasLower:
		return isWhiteout, nil
	case isWhiteout:
		return true, o.addWhiteout(name)
	}
	if err := o.hideParents(name); err != nil {
		return false, err
	}
	var err error
	if kind != tree.Dir {
		// The member may replace a directory, whose lower entries are removed first. If the member is a
		// symbolic link, [input.Image.Add] could otherwise move them to the link's target.
		if there := o.find(name); there != nil && there.Len() > 0 {
			err = o.hideAllIn(there)
		}
	}
	o.unmarked = append(o.unmarked, name)
	return false, err
}

// finish applies the deferred whiteouts, and removes the files that aufs kept for hard links.
func (o *overlay) finish() error {
	for _, name := range slices.Sorted(maps.Keys(o.deferred)) {
		if err := o.applyWhiteout(name); err != nil {
			return err
		}
	}
	if dir := o.out.Root.Child(aufsLinkDir); dir != nil {
		o.out.Remove(dir)
	}
	return nil
}

// addWhiteout applies a whiteout now, or defers it if its path leads through a symbolic link.
func (o *overlay) addWhiteout(name string) error {
	_, links := o.findDir(path.Dir(name))
	if len(links) == 0 {
		return o.applyWhiteout(name)
	}
	o.deferred[name] = true
	return o.out.Charge(int64(64 + len(name))) // an estimate of the memory of the map entry
}

// applyWhiteout hides what a whiteout or an opaque whiteout names. It does nothing if the path
// leads through a symbolic link of this layer, since the lower layers had no such path.
func (o *overlay) applyWhiteout(name string) error {
	o.markOwn()
	dir, links := o.findDir(path.Dir(name))
	if dir == nil || slices.ContainsFunc(links, func(link *tree.Node) bool { return o.own[link] }) {
		return nil
	}
	base := path.Base(name)
	if base == opaqueName {
		return o.hideAllIn(dir)
	}
	return o.hide(dir.Child(strings.TrimPrefix(base, whiteoutPrefix)))
}

// hideParents applies a deferred whiteout early if it hides a file or a symbolic link that stands in
// the place of one of a member's parents. The member needs a directory in that place.
func (o *overlay) hideParents(name string) error {
	if len(o.deferred) == 0 {
		return nil
	}
	for parent := path.Dir(name); parent != "."; parent = path.Dir(parent) {
		dirName, base := path.Split(parent)
		if !o.deferred[dirName+whiteoutPrefix+base] && !o.deferred[dirName+opaqueName] {
			continue
		}
		if n := o.find(parent); n == nil || n.Kind == tree.Dir {
			continue
		}
		if err := o.applyWhiteout(dirName + whiteoutPrefix + base); err != nil {
			return err
		}
	}
	return nil
}

// find returns the entry at a path, or nil. It follows symbolic links in all but the last component.
func (o *overlay) find(name string) *tree.Node {
	n, _ := o.out.Root.Lookup(name, 0)
	return n
}

// findDir returns the entry that a path leads to, or nil. It also returns the components that are symbolic links.
func (o *overlay) findDir(where string) (dir *tree.Node, links []*tree.Node) {
	dir = o.out.Root
	for name := range strings.SplitSeq(where, "/") {
		if child := dir.Child(name); child != nil && child.Kind == tree.Symlink {
			links = append(links, child)
		}
		dir, _ = dir.Lookup(name, tree.Follow)
		if dir == nil {
			break
		}
	}
	return dir, links
}

// markOwn brings o.own up to date. It is called only before entries are hidden, so a layer that hides
// nothing is spared the work.
func (o *overlay) markOwn() {
	for _, name := range o.unmarked {
		for up := o.find(name); up != nil && !o.own[up]; up = up.Parent() {
			o.own[up] = true
		}
	}
	o.unmarked = o.unmarked[:0]
}

func (o *overlay) hideAllIn(dir *tree.Node) error {
	for _, child := range dir.Children() {
		if err := o.hide(child); err != nil {
			return err
		}
	}
	return nil
}

// hide removes n and all below it, except for the entries of this layer.
func (o *overlay) hide(n *tree.Node) error {
	if n == nil {
		return nil
	}
	o.markOwn()
	if !o.own[n] {
		o.out.Remove(n)
		return nil
	}
	// Repeated whiteouts could walk the layer's own entries again and again. To bound that time, each
	// visit charges a few bytes to the image's memory budget.
	if err := o.out.Charge(16); err != nil {
		return err
	}
	return o.hideAllIn(n)
}
