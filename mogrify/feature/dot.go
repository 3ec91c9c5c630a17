package feature

import (
	"fmt"
	"slices"
	"strings"
)

var shapes = map[kind]string{platform: "box", element: "ellipse", flag: "note"}

// Graph returns the features and their includes in Graphviz's language. Named
// features are bold. Those that are out are dashed, and a red edge leads to each
// excluded one from the feature that excluded it.
func (s *Set) Graph() string {
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace
	var out strings.Builder
	fmt.Fprintf(&out, "digraph \"%s\" {\n", quote(s.baseName()))
	all, selected := graph(s.folder.loaded), s.closure()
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
			case e.exclude && s.excluder[all[e.to]] != f:
				continue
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
