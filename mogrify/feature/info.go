package feature

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"mogrify/lexer"
)

const (
	infoFile = "info.yaml"
	maxInfo  = 64 << 20 // bytes, also with its aliases expanded
)

// A kind is a feature's type. Among equals, the lower kind runs first.
type kind int

const (
	platform kind = iota
	element
	flag
)

var kindNames = []string{"platform", "element", "flag"}

type feature struct {
	name, dir string
	kind      kind
	edges     []edge // as they are written
	warnings  []error
}

// An edge is one item of include or exclude.
type edge struct {
	to      string
	exclude bool
	pos     lexer.Position
}

// An info is an info.yaml as nodes, which know their lines and expand no alias.
type info struct{ path string }

func (in info) at(n *yaml.Node) lexer.Position { return lexer.Position{File: in.path, Line: n.Line} }

func (f *feature) readInfo() error {
	in := info{filepath.Join(f.dir, infoFile)}
	root, err := in.parse()
	if err != nil {
		return err
	}
	top, err := in.mapping(root, "the file")
	if err != nil {
		return err
	}
	typ, ok := top["type"]
	if !ok {
		return in.at(root).Errorf("there is no type; write type: platform, element or flag")
	}
	name := target(&typ).Value
	f.kind = kind(slices.Index(kindNames, name))
	if f.kind < 0 {
		return in.at(&typ).Errorf("the type %q is none of platform, element and flag%s", lexer.Shorten(name), lexer.Suggest(name, kindNames))
	}
	related := top["features"]
	lists, err := in.mapping(&related, "features")
	if err != nil {
		return err
	}
	f.checkKeys(in, top, "features")
	f.checkKeys(in, lists, "include", "exclude")
	for _, key := range []string{"include", "exclude"} {
		if misplaced, ok := top[key]; ok {
			return in.at(&misplaced).Errorf("%s belongs under the key features", key)
		}
		list := lists[key]
		if err := f.addEdges(in, target(&list), key); err != nil {
			return err
		}
	}
	return nil
}

// checkKeys notes the keys that are nearly known. Real files have others too.
func (f *feature) checkKeys(in info, values map[string]yaml.Node, known ...string) {
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if meant := lexer.Misspelt(key, known...); meant != "" {
			f.warnings = append(f.warnings, in.at(new(values[key])).Errorf("the key %s has no effect (did you mean %q?)", key, meant))
		}
	}
}

func (f *feature) addEdges(in info, list *yaml.Node, key string) error {
	if list.Kind != yaml.SequenceNode && !isNull(list) {
		return in.at(list).Errorf("%s must be a list, such as [a, b]", key)
	}
	for _, item := range list.Content {
		name := target(item)
		if name.Kind != yaml.ScalarNode || isNull(name) {
			return in.at(item).Errorf("an item of %s must be the name of a feature", key)
		}
		f.edges = append(f.edges, edge{name.Value, key == "exclude", in.at(item)})
	}
	return nil
}

func target(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func isNull(n *yaml.Node) bool { return n.ShortTag() == "!!null" }

func (in info) parse() (*yaml.Node, error) {
	whole := lexer.Position{File: in.path}
	if stat, err := os.Stat(in.path); err == nil && stat.Size() > maxInfo {
		return nil, whole.Errorf("the file is larger than the limit of 64 MiB")
	}
	text, err := lexer.ReadFile(in.path)
	if err != nil {
		return nil, err
	}
	var document yaml.Node
	if err := yaml.Unmarshal([]byte(untab(strings.Map(printable, lexer.ToUTF8(text)))), &document); err != nil {
		return nil, in.explain(err)
	}
	if len(document.Content) == 0 {
		return &yaml.Node{Kind: yaml.MappingNode, Line: 1}, nil
	}
	_, err = in.expandedSize(&document, map[*yaml.Node]int{})
	return document.Content[0], err
}

// printable replaces the controls that a Windows code page turns into when it is
// read as Latin-1. YAML forbids them, even in a description.
func printable(r rune) rune {
	if 0x80 <= r && r < 0xa0 {
		return unicode.ReplacementChar
	}
	return r
}

// untab turns the tabs that indent a line, which YAML forbids, into spaces.
func untab(text string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		rest := strings.TrimLeft(line, " \t")
		out.WriteString(strings.ReplaceAll(line[:len(line)-len(rest)], "\t", "        ") + rest)
	}
	return out.String()
}

// explain moves the line that the library has in its text to the error's position.
func (in info) explain(err error) error {
	text, pos := strings.TrimPrefix(err.Error(), "yaml: "), lexer.Position{File: in.path, Line: 1}
	if several, ok := errors.AsType[*yaml.TypeError](err); ok {
		text = several.Errors[0]
	}
	place, cause, _ := strings.Cut(text, ": ")
	if line, err := strconv.Atoi(strings.TrimPrefix(place, "line ")); err == nil {
		pos.Line, text = line, cause
	}
	return pos.Errorf("bad YAML: %s", text)
}

// expandedSize returns about how many bytes n would be without aliases.
func (in info) expandedSize(n *yaml.Node, anchored map[*yaml.Node]int) (int, error) {
	if n.Kind == yaml.AliasNode {
		if size, done := anchored[n.Alias]; done {
			return size, nil
		}
		return 0, in.at(n).Errorf("the alias *%s holds itself, and would expand beyond the limit of 64 MiB", n.Value)
	}
	size := len(n.Value) + 1
	for _, child := range n.Content {
		more, err := in.expandedSize(child, anchored)
		size += more
		if err == nil && size > maxInfo {
			err = in.at(child).Errorf("the aliases expand beyond the limit of 64 MiB")
		}
		if err != nil {
			return 0, err
		}
	}
	if n.Anchor != "" {
		anchored[n] = size
	}
	return size, nil
}

// mapping returns the values in n by their keys. Null has none.
func (in info) mapping(n *yaml.Node, what string) (values map[string]yaml.Node, err error) {
	const mostKeys = 1000 // the library compares each with each
	n = target(n)
	switch {
	case isNull(n):
	case n.Kind != yaml.MappingNode:
		err = in.at(n).Errorf("%s must hold keys with values, as in \"key: value\"", what)
	case len(n.Content) > 2*mostKeys:
		err = in.at(n).Errorf("%s has more than the limit of %d keys", what, mostKeys)
	default:
		if err := n.Decode(&values); err != nil {
			return nil, in.explain(err)
		}
	}
	return values, err
}
