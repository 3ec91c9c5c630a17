package oci

import (
	"context"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// The attributes of entries.
const (
	// layerAttr puts an entry into the layer that its value names.
	layerAttr = "oci.layer"
	// untimedAttr marks a directory that is in several layers and for which no line gave a timestamp. In the tree,
	// such a directory has been given the time of the newest entry in the last of those layers.
	untimedAttr = "oci.untimed"
)

// A layer is a new layer to write. Its entries are in the order of a walk, each after all its parents.
type layer struct {
	comment string // for the history
	entries []layerEntry
	dirs    map[*tree.Node]bool // the directories among the entries
	// If zeroDirTimes is set, directories are written with time 0, so that the layer's digest
	// does not depend on their times. A later layer must state those directories again.
	zeroDirTimes bool
	// newest is the time of the newest entry, or nil. Directories with untimedAttr do not count,
	// and neither do directories that are here only as parents.
	newest *int64
}

// A layerEntry is a member of a layer. The path is kept separately, since the node may be outside the tree.
type layerEntry struct {
	path string
	node *tree.Node
}

// all is an iterator over the paths and nodes of the layer's entries.
func (l *layer) all(yield func(string, *tree.Node) bool) {
	for _, e := range l.entries {
		if !yield(e.path, e.node) {
			return
		}
	}
}

// time returns the time of the layer's newest entry, or 0 if no entry has one of its own.
func (l *layer) time() int64 {
	if l.newest == nil {
		return 0
	}
	return *l.newest
}

// addOwn adds an entry that belongs to the layer in its own right, and not only as a parent.
func (l *layer) addOwn(where string, n *tree.Node) {
	l.add(where, n)
	if !isUntimed(n) && (l.newest == nil || n.Time > *l.newest) {
		l.newest = &n.Time
	}
}

// add adds an entry, and those of its parents that the layer lacks.
func (l *layer) add(where string, n *tree.Node) {
	if l.dirs[n] {
		return
	}
	if n.Parent() != nil && !l.dirs[n.Parent()] {
		l.add(path.Dir(where), n.Parent())
	}
	if n.Kind == tree.Dir {
		if l.dirs == nil {
			l.dirs = map[*tree.Node]bool{}
		}
		l.dirs[n] = true
	}
	if n.Kind == tree.Dir && l.zeroDirTimes {
		n = &tree.Node{Inode: n.Clone()}
		n.Time = 0
	}
	l.entries = append(l.entries, layerEntry{where, n})
}

// addWhiteout adds a whiteout for a name in dir.
func (l *layer) addWhiteout(dirPath string, dir *tree.Node, name string) {
	l.add(dirPath, dir)
	empty := &tree.Inode{Kind: tree.File, Pos: dir.Pos, Content: tree.SectionContent(strings.NewReader(""), 0, 0)}
	whiteout := path.Join(dirPath, whiteoutPrefix+name)
	l.entries = append(l.entries, layerEntry{whiteout, &tree.Node{Inode: empty}})
}

// A plan holds the new layers of an image. They are written in the order of the fields below. A file's
// layer is chosen by its inode, so the names of a hard link stay together: no runtime can link across layers.
type plan struct {
	packages []*layer          // the files of source packages, under --layers
	general  layer             // the whiteouts, and all entries that no other layer takes
	named    map[string]*layer // the entries that have an oci.layer attribute, by its value
}

// planLayers returns the layers that turn the base into root. Without a base, they hold all of root.
func planLayers(ctx context.Context, root *tree.Node, o *Options) ([]*layer, error) {
	if err := checkEntries(root, o.WarnOfLoss); err != nil {
		return nil, err
	}
	changes, err := findChanges(ctx, root, o.Base)
	if err != nil {
		return nil, err
	}
	p := &plan{named: map[string]*layer{}}
	for _, c := range changes {
		if name := c.layerName(); name != "" && p.named[name] == nil {
			p.named[name] = &layer{comment: name}
		}
	}
	bySource, err := p.addPackageLayers(changes, o)
	if err != nil {
		return nil, err
	}
	for _, c := range changes {
		p.place(c, bySource[o.Sources[c.node.Inode]])
	}
	layers := slices.Concat(p.packages, []*layer{&p.general})
	for _, name := range slices.Sorted(maps.Keys(p.named)) {
		layers = append(layers, p.named[name])
	}
	layers = slices.DeleteFunc(layers, func(l *layer) bool { return len(l.entries) == 0 })
	inLaterLayer := map[*tree.Node]bool{}
	for _, l := range slices.Backward(layers) {
		l.retimeDirs(inLaterLayer)
		maps.Copy(inLaterLayer, l.dirs)
	}
	return layers, nil
}

// retimeDirs gives the layer's own time to each directory that has untimedAttr and is also in a later layer.
// The directory's time in the tree comes from the later layer, and would make this layer's digest depend on
// that layer. No container sees the replaced time, since the later layer states the directory again.
func (l *layer) retimeDirs(inLaterLayer map[*tree.Node]bool) {
	for i, e := range l.entries {
		if inLaterLayer[e.node] && isUntimed(e.node) {
			retimed := &tree.Node{Inode: e.node.Clone()}
			retimed.Time = l.time()
			l.entries[i].node = retimed
		}
	}
}

func isUntimed(n *tree.Node) bool { return n.Kind == tree.Dir && n.Attr(untimedAttr) == "true" }

// place adds a change to its layer. The argument owner is the layer of the entry's source package, or nil.
func (p *plan) place(c change, owner *layer) {
	switch name := c.layerName(); {
	case c.removedName != "":
		p.general.addWhiteout(c.path, c.node, c.removedName)
	case name != "":
		p.named[name].addOwn(c.path, c.node)
	case owner != nil && c.node.Kind != tree.Dir:
		owner.add(c.path, c.node)
		// The package's layer has the parents with time 0, so the general layer states their real times.
		p.general.add(path.Dir(c.path), c.node.Parent())
	case c.isNew && c.node.Implied && holdsEntries(c.node):
		// The directory exists only as a parent, so it is not added here. Each layer that has entries in the
		// directory adds it along with them. A new path in one layer then changes no other layer.
	default:
		p.general.addOwn(c.path, c.node)
	}
}

// holdsEntries reports whether a directory has any entry that a layer can hold.
func holdsEntries(dir *tree.Node) bool {
	return slices.ContainsFunc(dir.Children(), func(n *tree.Node) bool { return n.Kind != tree.Socket })
}

// checkEntries fails for a name that would be taken for a whiteout, and for a bad oci attribute.
// It calls warnOfLoss for the entries that a container will not see.
func checkEntries(root *tree.Node, warnOfLoss func(*tree.Node, string)) error {
	for n := range root.All() {
		switch {
		case strings.HasPrefix(n.Name(), whiteoutPrefix):
			const message = "in a container image, a name that starts with %s deletes a file; rename or drop it"
			return n.Errorf(message, whiteoutPrefix)
		case n.Kind == tree.Socket:
			warnOfLoss(n, "a container image cannot hold a socket, so it is left out")
		case n.Kind == tree.Char && n.Major == 0 && n.Minor == 0:
			warnOfLoss(n, "overlayfs takes the device 0,0 for a deleted file, so containers will not see it")
		}
		if err := checkAttrs(n.Attrs); err != nil {
			return n.Errorf("%w", err)
		}
	}
	return nil
}

func checkAttrs(attrs []lexer.Attr) error {
	for i, attr := range attrs {
		switch {
		case !strings.HasPrefix(attr.Name, settingPrefix) || attr.Name == untimedAttr:
		case attr.Name != layerAttr:
			return fmt.Errorf("unknown attribute %s; an entry takes only %s", lexer.Shorten(attr.Name), layerAttr)
		case i > 0 && attrs[i-1].Name == layerAttr: // The values of one attribute are adjacent.
			return fmt.Errorf("%s has more than one value", layerAttr)
		}
	}
	return nil
}
