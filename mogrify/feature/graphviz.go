package feature

import (
	"fmt"
	"slices"
	"strings"
)

// shapes has the Graphviz node shape of each kind of feature.
var shapes = map[kind]string{platform: "box", element: "ellipse", flag: "note"}

// Graph returns the features and their includes in Graphviz's DOT language. The features
// that the user named are bold. A feature that has dropped out because of an exclude is dashed,
// and a red edge leads to each excluded feature from the feature that excluded it.
func (s *Set) Graph() string {
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace
	var out strings.Builder
	fmt.Fprintf(&out, "digraph \"%s\" {\n", quote(s.baseName()))
	all := graph(s.loader.loaded)
	selected := s.closure()
	for _, f := range all.features() {
		style := ""
		if selected[f.name] == nil {
			style = ", style=dashed, color=gray"
		} else if slices.Contains(s.named, f) {
			style = ", style=bold"
		}
		fmt.Fprintf(&out, "\t\"%s\" [shape=%s%s];\n", quote(f.name), shapes[f.kind], style)
	}
	for _, f := range all.features() {
		for _, e := range f.edges {
			style := ""
			switch {
			case e.exclude && s.excludedBy[all[e.to]] != f:
				continue // This exclude has had no effect.
			case e.exclude:
				style = " [label=excludes, color=red]"
			case selected[f.name] == nil || selected[e.to] == nil:
				style = " [style=dashed, color=gray]"
			}
			fmt.Fprintf(&out, "\t\"%s\" -> \"%s\"%s;\n", quote(f.name), quote(e.to), style)
		}
	}
	return out.String() + "}\n"
}
