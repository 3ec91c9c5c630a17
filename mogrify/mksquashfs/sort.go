package mksquashfs

import (
	"context"
	"path"
	"strconv"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// setSortPriorities gives files the priorities of -sort. An entry without a priority of
// its own inherits the priority of its directory.
func (t *translation) setSortPriorities(context.Context) error {
	priorities := map[*tree.Node]int64{}
	for _, arg := range t.uses("-sort") {
		list, err := readList(arg.value)
		if err != nil {
			return err
		}
		for _, l := range list {
			// l.path is the whole line, "PATH PRIORITY". The argument false makes quotes ordinary characters.
			name, rest := cutWord(l.path, false)
			priority, err := strconv.ParseInt(strings.TrimSpace(rest), 10, 16)
			if err != nil {
				return l.pos.Errorf("%q is not a path and a priority from -32768 to 32767", lexer.Shorten(l.path))
			}
			// DIR/* is the same as DIR, whose entries inherit its priority.
			for _, n := range t.nodesToSort(listedPath{strings.TrimSuffix(name, "/*"), l.pos}) {
				priorities[n] = priority
			}
		}
	}
	if len(priorities) == 0 {
		return nil
	}
	for n := range t.root.All() {
		if _, own := priorities[n]; !own {
			priorities[n] = priorities[n.Parent()]
		}
		if n.Kind == tree.File && priorities[n] != 0 {
			n.SetAttr("squashfs.priority", strconv.FormatInt(priorities[n], 10))
		}
	}
	return nil
}

// nodesToSort returns the entries that a line of a sort file names.
func (t *translation) nodesToSort(l listedPath) (nodes []*tree.Node) {
	// If the source is "-" or a zip archive, the entries were not scanned from source directories on the
	// host, so the path is first looked up in the image.
	if n := find(t.root, path.Clean("./"+l.path)); n != nil && (t.sources == nil || t.has("-zip")) {
		return []*tree.Node{n}
	}
	ids := t.hostIDs(l.path)
	if ids == nil {
		ids = t.hostIDs("./" + l.path) // A sort file for mkisofs has paths from the working directory.
	}
	if ids == nil {
		t.reportSkipped(l.pos.Errorf("there is no %q to sort", l.path))
	}
	for _, id := range ids {
		nodes = append(nodes, t.host.nodesByID()[id]...)
	}
	return nodes
}
