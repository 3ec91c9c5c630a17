package mksquashfs

import (
	"cmp"
	"context"
	"math"
	"path"
	"strconv"
	"strings"
	"unicode/utf8"

	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// A listedPath is a path from -e, or a line of an exclude or sort file.
type listedPath struct {
	path string
	pos  lexer.Position
}

// readList returns the lines of an exclude or sort file, without blank lines and comments.
func readList(name string) (list []listedPath, err error) {
	text, err := lexer.ReadFile(name)
	for number, line := range lexer.Lines(text) {
		line = strings.TrimLeft(line, " \t")
		if line != "" && line[0] != '#' {
			list = append(list, listedPath{line, lexer.Position{File: name, Line: number}})
		}
	}
	return list, err
}

// isHostPath reports whether a listed path is a path on the host, rather than relative to a source.
func isHostPath(name string) bool {
	return strings.HasPrefix(name, "/") || strings.HasPrefix(name, "./") || strings.HasPrefix(name, "../")
}

// hostIDs returns the ids of the host's files that a listed path names, at most one for each source.
func (t *translation) hostIDs(name string) (ids []fileID) {
	if t.has("-zip") {
		return nil
	}
	paths := []string{name}
	if !isHostPath(name) {
		paths = nil
		for _, source := range t.sources {
			paths = append(paths, source+"/"+name)
		}
	}
	for _, path := range paths {
		if info, err := t.stat(path); err == nil {
			ids = append(ids, idOf(info))
		}
	}
	if ids == nil && !utf8.ValidString(name) { // The list may be in Latin-1 while the files are named in UTF-8.
		return t.hostIDs(lexer.ToUTF8(name))
	}
	return ids
}

// readExcludes translates -max-depth, -e and -ef.
func (t *translation) readExcludes(context.Context) error {
	depth, err := t.number("-max-depth", 0, math.MaxInt32)
	if err == nil && t.has("-max-depth") {
		err = t.addRule(t.given["-max-depth"].pos, atExclude, "depth(>"+strconv.Itoa(depth)+")", "drop")
	}
	if err != nil {
		return err
	}
	t.excludedIDs = map[fileID]lexer.Position{}
	for _, arg := range t.uses("-e", "-ef") {
		list := []listedPath{{arg.value, arg.pos}}
		inFile := arg.name() == "-ef"
		if inFile {
			if list, err = readList(arg.value); err != nil {
				return err
			}
		}
		for _, l := range list {
			if inFile {
				// A leading backslash lets a line start with a blank or "#", and is not part of the path.
				l.path = t.trimExclude(strings.TrimPrefix(l.path, `\`))
			}
			if err := t.addExclude(l); err != nil {
				return err
			}
		}
	}
	return nil
}

// trimExclude drops blanks from the end of a line, unless a backslash comes before
// the blanks, or the line names an existing file with the blanks included.
func (t *translation) trimExclude(line string) string {
	trimmed := strings.TrimRight(line, " \t")
	if trimmed != line && !strings.HasSuffix(trimmed, `\`) && t.hostIDs(line) == nil {
		return trimmed
	}
	return line
}

// addExclude adds a rule for a pattern or for a path in the image. As in mksquashfs, any other
// exclude stands for an inode on the host, and is recorded in t.excludedIDs until the scan is done.
func (t *translation) addExclude(l listedPath) error {
	style, _ := t.last("-wildcards", "-regex")
	switch {
	case l.path == "":
		return nil
	case t.isSqfstar && isHostPath(l.path):
		return l.pos.Errorf("an exclude starts at the image's root, so %q cannot start with /, ./ or ../", l.path)
	case style != "" && isHostPath(l.path):
		return l.pos.Errorf("under %s an exclude starts at the image's root, so %q cannot start with /, ./ or ../",
			style, l.path)
	case style == "-wildcards":
		return t.addRule(l.pos, atExclude, rule.Call("wildcard", l.path), "drop")
	case style == "-regex":
		return t.addRule(l.pos, atExclude, rule.Call("regex", l.path), "drop")
	case t.has("-tar") || t.has("-zip") || t.sources == nil && !isHostPath(l.path):
		// There is no source directory to look in, so this can only be a path in the image.
		return t.addRule(l.pos, atExclude, pathTest(l.path), "drop")
	}
	ids := t.hostIDs(l.path)
	if ids == nil && isHostPath(l.path) {
		t.reportSkipped(l.pos.Errorf("there is no %q to exclude", l.path))
	}
	for _, id := range ids {
		t.excludedIDs[id] = l.pos
	}
	return nil
}

// isExcluded reports whether an exclude is sure to drop the file that is at hostPath on the host and at
// imagePath in the image. The scan then need not read the file.
func (t *translation) isExcluded(imagePath, hostPath string, kind tree.Kind) bool {
	if len(t.excludedIDs) > 0 {
		// The position of every exclude has a Line, so 0 means that the file is not in the map.
		if info, err := t.stat(hostPath); err == nil && t.excludedIDs[idOf(info)].Line > 0 {
			return true
		}
	}
	return rule.Excludes(t.rules, imagePath, kind)
}

// isPathExcluded reports whether a path, or any of its parents, is sure to be dropped. The names
// are the components of the path, which on the host lies below prefix.
func (t *translation) isPathExcluded(ctx context.Context, prefix string, names []string) bool {
	for i := 1; i < len(names); i++ {
		if imagePath := path.Join(names[:i]...); t.isExcluded(imagePath, prefix+imagePath, tree.Dir) {
			return true
		}
	}
	imagePath := path.Join(names...)
	return t.isSourceExcluded(ctx, imagePath, prefix+imagePath)
}

// isSourceExcluded is isExcluded for a source whose kind is not known yet.
func (t *translation) isSourceExcluded(ctx context.Context, imagePath, source string) bool {
	if len(t.rules)+len(t.excludedIDs) == 0 {
		return false
	}
	followed, _ := t.followSource(source) // After an error this is "", and ReadHost fails.
	n, err := infile.ReadHost(ctx, followed, infile.HostOptions{Shallow: func(string) bool { return true }})
	return err == nil && t.isExcluded(imagePath, source, n.Kind) // The scan reports any error.
}

// addInodeExcludes adds a rule for every name of the files that are excluded by inode.
func (t *translation) addInodeExcludes(context.Context) error {
	if len(t.excludedIDs) == 0 {
		return nil
	}
	excludedBy := map[*tree.Node]lexer.Position{}
	for id, pos := range t.excludedIDs {
		for _, n := range t.host.nodesByID()[id] {
			excludedBy[n] = pos
		}
	}
	for imagePath, n := range t.root.Paths() {
		if pos, ok := excludedBy[n]; ok && n != t.root {
			if err := t.addRule(pos, atExclude, pathTest(imagePath), "drop"); err != nil {
				return err
			}
		}
	}
	return nil
}

// pathTest returns a test that only the entry at imagePath passes.
func pathTest(imagePath string) string {
	return rule.PathTest(cmp.Or(path.Clean("/" + imagePath)[1:], "."))
}

// find returns the node at a clean path, or nil. It follows no link.
func find(n *tree.Node, imagePath string) *tree.Node {
	for name := range strings.SplitSeq(imagePath, "/") {
		if n != nil && name != "." {
			n = n.Child(name)
		}
	}
	return n
}

// findKept returns the node at a clean path, or nil if there is none or it is sure to be excluded.
func (t *translation) findKept(imagePath string) *tree.Node {
	found := find(t.root, imagePath)
	for n := found; n != nil; n = n.Parent() {
		if rule.Excludes(t.rules, n.Path(), n.Kind) {
			return nil
		}
	}
	return found
}
