package feature

import (
	"errors"
	"os"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"mogrify/lexer"
)

// maxYAMLSize limits the bytes of a YAML file, both as written and with its aliases expanded.
const maxYAMLSize = 64 << 20

// A yamlFile reads a YAML file as nodes instead of Go values. Nodes have line numbers
// for error messages, and parsing to nodes does not expand aliases.
type yamlFile struct{ path string }

func (y yamlFile) pos(n *yaml.Node) lexer.Position { return lexer.Position{File: y.path, Line: n.Line} }

// parse returns the top node of the file. An empty file gives an empty mapping.
func (y yamlFile) parse() (*yaml.Node, error) {
	if stat, err := os.Stat(y.path); err == nil && stat.Size() > maxYAMLSize {
		return nil, lexer.Position{File: y.path}.Errorf("the file is larger than the limit of 64 MiB")
	}
	text, err := lexer.ReadFile(y.path)
	if err != nil {
		return nil, err
	}
	text = strings.Map(replaceC1Control, lexer.ToUTF8(text))
	text = expandLeadingTabs(text)
	var document yaml.Node
	if err := yaml.Unmarshal([]byte(text), &document); err != nil {
		return nil, y.syntaxError(err)
	}
	if len(document.Content) == 0 {
		return &yaml.Node{Kind: yaml.MappingNode, Line: 1}, nil
	}
	_, err = y.expandedSize(&document, map[*yaml.Node]int{}) // Only the check of the limit matters here.
	return document.Content[0], err
}

// replaceC1Control replaces the C1 control characters, which YAML forbids even in a
// description. They appear when text in a Windows code page is read as Latin-1.
func replaceC1Control(r rune) rune {
	if 0x80 <= r && r < 0xa0 {
		return unicode.ReplacementChar
	}
	return r
}

// expandLeadingTabs turns the tabs that indent a line, which YAML forbids, into spaces.
func expandLeadingTabs(text string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		rest := strings.TrimLeft(line, " \t")
		indent := line[:len(line)-len(rest)]
		out.WriteString(strings.ReplaceAll(indent, "\t", "        ") + rest)
	}
	return out.String()
}

// syntaxError converts an error of the YAML library, such as "yaml: line 3: ...",
// to an error with a [lexer.Position].
func (y yamlFile) syntaxError(err error) error {
	text := strings.TrimPrefix(err.Error(), "yaml: ")
	if typeErr, ok := errors.AsType[*yaml.TypeError](err); ok {
		text = typeErr.Errors[0]
	}
	pos := lexer.Position{File: y.path, Line: 1}
	prefix, cause, _ := strings.Cut(text, ": ")
	if line, err := strconv.Atoi(strings.TrimPrefix(prefix, "line ")); err == nil {
		pos.Line = line
		text = cause
	}
	return pos.Errorf("bad YAML: %s", text)
}

// expandedSize estimates how many bytes n would have with its aliases expanded, and
// fails if the estimate passes the limit.
//
// It visits each node once, and records the size of each finished node with an anchor
// in anchorSizes. An anchor always comes before its aliases. So if the size for an
// alias is not yet known, the alias lies inside the node that it refers to.
func (y yamlFile) expandedSize(n *yaml.Node, anchorSizes map[*yaml.Node]int) (int, error) {
	if n.Kind == yaml.AliasNode {
		if size, known := anchorSizes[n.Alias]; known {
			return size, nil
		}
		const text = "the alias *%s refers to itself, and would expand beyond the limit of 64 MiB"
		return 0, y.pos(n).Errorf(text, n.Value)
	}
	size := len(n.Value) + 1 // Even an empty node counts.
	for _, child := range n.Content {
		childSize, err := y.expandedSize(child, anchorSizes)
		if err != nil {
			return 0, err
		}
		size += childSize
		if size > maxYAMLSize {
			return 0, y.pos(child).Errorf("the aliases expand beyond the limit of 64 MiB")
		}
	}
	if n.Anchor != "" {
		anchorSizes[n] = size
	}
	return size, nil
}

// mapping returns the values of the mapping n by their keys. A null counts as an
// empty mapping. Error messages use label to refer to n.
func (y yamlFile) mapping(n *yaml.Node, label string) (values map[string]yaml.Node, err error) {
	const maxKeys = 1000 // The library takes quadratic time to look for duplicate keys.
	n = resolveAlias(n)
	switch {
	case isNull(n):
		return nil, nil
	case n.Kind != yaml.MappingNode:
		return nil, y.pos(n).Errorf("%s must hold keys with values, as in \"key: value\"", label)
	case len(n.Content) > 2*maxKeys: // Content has the keys and the values in turn.
		return nil, y.pos(n).Errorf("%s has more than the limit of %d keys", label, maxKeys)
	}
	if err := n.Decode(&values); err != nil {
		return nil, y.syntaxError(err)
	}
	return values, nil
}

// resolveAlias returns the node that n refers to, or n itself if n is not an alias.
func resolveAlias(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func isNull(n *yaml.Node) bool { return n.ShortTag() == "!!null" }
