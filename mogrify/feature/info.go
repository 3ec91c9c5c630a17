package feature

import (
	"maps"
	"path/filepath"
	"slices"

	"go.yaml.in/yaml/v3"

	"mogrify/lexer"
)

// infoFile is the file that makes a folder a feature.
const infoFile = "info.yaml"

// A kind is the value of the key "type" in info.yaml. If includes and excludes do not
// decide the order of two features, the feature with the lower kind runs first.
type kind int

const (
	platform kind = iota
	element
	flag
)

// kindNames is indexed by kind.
var kindNames = []string{"platform", "element", "flag"}

// A feature is a folder, together with what its info.yaml says.
type feature struct {
	name, dir string
	kind      kind
	edges     []edge  // the includes and then the excludes, each in the order of the file
	warnings  []error // reported only if the feature is selected
}

// An edge is one item of the list "include" or "exclude" in info.yaml.
type edge struct {
	to      string // the name of the other feature
	exclude bool
	pos     lexer.Position
}

// readInfo reads the kind and the edges of the feature from its info.yaml.
func (f *feature) readInfo() error {
	file := yamlFile{filepath.Join(f.dir, infoFile)}
	root, err := file.parse()
	if err != nil {
		return err
	}
	top, err := file.mapping(root, "the file")
	if err != nil {
		return err
	}
	typeNode, ok := top["type"]
	if !ok {
		return file.pos(root).Errorf("there is no type; write type: platform, element or flag")
	}
	name := resolveAlias(&typeNode).Value
	f.kind = kind(slices.Index(kindNames, name))
	if f.kind < 0 {
		hint := lexer.Suggest(name, kindNames)
		return file.pos(&typeNode).Errorf("the type %q is none of platform, element and flag%s",
			lexer.Shorten(name), hint)
	}
	featuresNode := top["features"]
	lists, err := file.mapping(&featuresNode, "features")
	if err != nil {
		return err
	}
	f.warnOfMisspeltKeys(file, top, "features")
	f.warnOfMisspeltKeys(file, lists, "include", "exclude")
	for _, key := range []string{"include", "exclude"} {
		if misplaced, ok := top[key]; ok {
			return file.pos(&misplaced).Errorf("%s belongs under the key features", key)
		}
		list := lists[key]
		if err := f.addEdges(file, resolveAlias(&list), key); err != nil {
			return err
		}
	}
	return nil
}

// warnOfMisspeltKeys adds a warning for each key that looks like a typo of a known
// key. It accepts other unknown keys, because real files have them.
func (f *feature) warnOfMisspeltKeys(file yamlFile, values map[string]yaml.Node, known ...string) {
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if meant := lexer.Misspelt(key, known...); meant != "" {
			value := values[key]
			warning := file.pos(&value).Errorf("the key %s has no effect (did you mean %q?)", key, meant)
			f.warnings = append(f.warnings, warning)
		}
	}
}

// addEdges adds an edge for each item of list. The key is "include" or "exclude".
func (f *feature) addEdges(file yamlFile, list *yaml.Node, key string) error {
	if list.Kind != yaml.SequenceNode && !isNull(list) {
		return file.pos(list).Errorf("%s must be a list, such as [a, b]", key)
	}
	for _, item := range list.Content {
		name := resolveAlias(item)
		if name.Kind != yaml.ScalarNode || isNull(name) {
			return file.pos(item).Errorf("an item of %s must be the name of a feature", key)
		}
		f.edges = append(f.edges, edge{to: name.Value, exclude: key == "exclude", pos: file.pos(item)})
	}
	return nil
}
