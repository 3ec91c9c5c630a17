package feature

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

// A graph is a set of features, by name. Its edges are both the includes and the
// excludes of those features. An edge to a feature outside the set is ignored.
type graph map[string]*feature

// features returns the features of g, sorted by name.
func (g graph) features() []*feature { return slices.SortedFunc(maps.Values(g), byName) }

func byName(a, b *feature) int { return strings.Compare(a.name, b.name) }
func byKind(a, b *feature) int { return cmp.Or(cmp.Compare(a.kind, b.kind), byName(a, b)) }

// A direction says which end of an edge comes first in a topological order.
type direction bool

const (
	dependenciesFirst direction = true  // A feature follows the features that it includes or excludes.
	dependentsFirst   direction = false // A feature precedes the features that it includes or excludes.
)

// topologicalSort orders the features by their edges, with Kahn's algorithm. If several
// features could come next, it takes the feature that the function compare sorts first.
// The graph must have no cycle.
func (g graph) topologicalSort(d direction, compare func(a, b *feature) int) (sorted []*feature) {
	inDegree := map[*feature]int{} // the number of predecessors that are not yet in sorted
	successors := map[*feature][]*feature{}
	for _, f := range g {
		for _, e := range f.edges {
			before, after := f, g[e.to]
			if after == nil {
				continue
			}
			if d == dependenciesFirst {
				before, after = after, before
			}
			inDegree[after]++
			successors[before] = append(successors[before], after)
		}
	}
	ready := slices.DeleteFunc(g.features(), func(f *feature) bool { return inDegree[f] > 0 })
	for len(ready) > 0 {
		slices.SortFunc(ready, compare)
		next := ready[0]
		ready = ready[1:]
		sorted = append(sorted, next)
		for _, f := range successors[next] {
			inDegree[f]--
			if inDegree[f] == 0 {
				ready = append(ready, f)
			}
		}
	}
	return sorted
}

// checkCycles returns an error that shows a cycle, if g has one. It searches depth
// first. A feature that has been entered but is not finished lies on the current
// path, so an edge to such a feature closes a cycle.
func (g graph) checkCycles() error {
	var path []edge               // the edges from the start of the search to the current feature
	depth := map[string]int{}     // the length of path when each feature was entered
	finished := map[string]bool{} // the features from which no cycle can be reached
	var visit func(f *feature) error
	visit = func(f *feature) error {
		if f == nil || finished[f.name] {
			return nil
		}
		if start, entered := depth[f.name]; entered {
			return cycleError(f, path[start:])
		}
		depth[f.name] = len(path)
		for _, e := range f.edges {
			// Drop the edges that the search added for f's previous edge.
			path = append(path[:depth[f.name]], e)
			if err := visit(g[e.to]); err != nil {
				return err
			}
		}
		finished[f.name] = true
		return nil
	}
	for _, f := range g.features() {
		if err := visit(f); err != nil {
			return err
		}
	}
	return nil
}

func cycleError(start *feature, cycle []edge) error {
	var path strings.Builder
	for _, e := range cycle {
		path.WriteString(" -> " + e.to)
		if e.exclude {
			path.WriteString(" (excluded)")
		}
	}
	return cycle[len(cycle)-1].pos.Errorf("the features form a cycle: %s%s", start.name, &path)
}
