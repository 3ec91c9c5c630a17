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

// A listed is a path from -e, or a line of an exclude or sort file.
type listed struct {
	path string
	pos  lexer.Position
}

// readList returns the lines of an exclude or sort file, without blank lines and comments.
func readList(name string) (list []listed, err error) {
	text, err := lexer.ReadFile(name)
	for number, line := range lexer.Lines(text) {
		line = strings.TrimLeft(line, " \t")
		if line != "" && line[0] != '#' {
			list = append(list, listed{line, lexer.Position{File: name, Line: number}})
		}
	}
	return list, err
}

// fromHost reports whether a listed path is one on the host, and not in a source.
func fromHost(name string) bool {
	return strings.HasPrefix(name, "/") || strings.HasPrefix(name, "./") || strings.HasPrefix(name, "../")
}

// identify returns the files that a listed path stands for.
func (t *translation) identify(name string) (ids []fileID) {
	paths := []string{name}
	if t.has("-zip") {
		return nil
	}
	if !fromHost(name) {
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
	if ids == nil && !utf8.ValidString(name) { // the list is in Latin-1, and the tree may not be
		return t.identify(lexer.ToUTF8(name))
	}
	return ids
}

func (t *translation) readExcludes(context.Context) error {
	depth, err := t.number("-max-depth", 0, math.MaxInt32)
	if err == nil && t.has("-max-depth") {
		err = t.addRule(t.given["-max-depth"].pos, atExclude, "depth(>"+strconv.Itoa(depth)+")", "drop")
	}
	if err != nil {
		return err
	}
	t.excluded = map[fileID]lexer.Position{}
	for _, arg := range t.each("-e", "-ef") {
		list, inFile := []listed{{arg.value, arg.pos}}, arg.Names[0] == "-ef"
		if inFile {
			if list, err = readList(arg.value); err != nil {
				return err
			}
		}
		for _, l := range list {
			if inFile {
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
// them or the name of a file ends in them.
func (t *translation) trimExclude(line string) string {
	if trimmed := strings.TrimRight(line, " \t"); trimmed != line && !strings.HasSuffix(trimmed, `\`) && t.identify(line) == nil {
		return trimmed
	}
	return line
}

func (t *translation) addExclude(l listed) error {
	style, _ := t.last("-wildcards", "-regex")
	switch {
	case l.path == "":
		return nil
	case t.isSqfstar && fromHost(l.path):
		return l.pos.Errorf("an exclude starts at the image's root, so %q cannot start with /, ./ or ../", l.path)
	case style != "" && fromHost(l.path):
		return l.pos.Errorf("under %s an exclude starts at the image's root, so %q cannot start with /, ./ or ../", style, l.path)
	case style == "-wildcards":
		return t.addRule(l.pos, atExclude, rule.Call("wildcard", l.path), "drop")
	case style == "-regex":
		return t.addRule(l.pos, atExclude, rule.Call("regex", l.path), "drop")
	case t.has("-tar") || t.has("-zip") || t.sources == nil && !fromHost(l.path): // it can only be a path in the image
		return t.addRule(l.pos, atExclude, isPath(l.path), "drop")
	}
	ids := t.identify(l.path)
	if ids == nil && fromHost(l.path) {
		t.skip(l.pos.Errorf("there is no %q to exclude", l.path))
	}
	for _, id := range ids {
		t.excluded[id] = l.pos
	}
	return nil
}

// excludes reports whether source is sure to be dropped from its place in the
// image, so that the scan need not read it.
func (t *translation) excludes(where, source string, kind tree.Kind) bool {
	if len(t.excluded) > 0 {
		if info, err := t.stat(source); err == nil && t.excluded[idOf(info)].Line > 0 {
			return true
		}
	}
	return rule.Excludes(t.rules, where, kind)
}

// excludesAny is excludes for each step of a path below prefix on the host.
func (t *translation) excludesAny(ctx context.Context, prefix string, names []string) bool {
	for i := 1; i < len(names); i++ {
		if where := path.Join(names[:i]...); t.excludes(where, prefix+where, tree.Dir) {
			return true
		}
	}
	where := path.Join(names...)
	return t.excludesSource(ctx, where, prefix+where)
}

// excludesSource is excludes for a source of any kind.
func (t *translation) excludesSource(ctx context.Context, where, source string) bool {
	if len(t.rules)+len(t.excluded) == 0 {
		return false
	}
	followed, _ := t.followSource(source)
	n, err := infile.ReadHost(ctx, followed, infile.HostOptions{Shallow: func(string) bool { return true }})
	return err == nil && t.excludes(where, source, n.Kind) // The scan reports any error.
}

// exclude adds a rule for every name of the files that are excluded by inode.
func (t *translation) exclude(context.Context) error {
	if len(t.excluded) == 0 {
		return nil
	}
	origins := map[*tree.Node]lexer.Position{}
	for id, pos := range t.excluded {
		for _, n := range t.host.index()[id] {
			origins[n] = pos
		}
	}
	for where, n := range t.root.Paths() {
		if pos, ok := origins[n]; ok && n != t.root {
			if err := t.addRule(pos, atExclude, isPath(where), "drop"); err != nil {
				return err
			}
		}
	}
	return nil
}

// isPath returns the test that only the entry at where passes.
func isPath(where string) string { return rule.PathTest(cmp.Or(path.Clean("/" + where)[1:], ".")) }

// find returns the node at a clean path, or nil. It follows no link.
func find(n *tree.Node, where string) *tree.Node {
	for name := range strings.SplitSeq(where, "/") {
		if n != nil && name != "." {
			n = n.Child(name)
		}
	}
	return n
}

// kept returns the node at a clean path, unless it is sure to be excluded.
func (t *translation) kept(where string) *tree.Node {
	found := find(t.root, where)
	for n := found; n != nil; n = n.Parent() {
		if rule.Excludes(t.rules, n.Path(), n.Kind) {
			return nil
		}
	}
	return found
}
