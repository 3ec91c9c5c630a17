package feature

import (
	"cmp"
	"slices"
	"strings"
)

// A graph is features with the edges that stay among them.
type graph map[string]*feature

// closure returns the named features and all that they include, short of those
// that are excluded.
func (s *Set) closure() graph {
	g := graph{}
	for todo := slices.Clone(s.named); len(todo) > 0; todo = todo[1:] {
		f := todo[0]
		if g[f.name] != nil || s.excluder[f] != nil {
			continue
		}
		g[f.name] = f
		for _, e := range f.edges {
			if !e.exclude {
				todo = append(todo, s.folder.loaded[e.to])
			}
		}
	}
	return g
}

// resolve takes out one excluded feature at a time, since what only that one
// brought in no longer excludes anything.
func (s *Set) resolve() error {
	if err := s.closure().checkCycles(); err != nil {
		return err
	}
	for {
		g := s.closure()
		by, e := g.firstExclusion()
		switch {
		case by == nil:
			s.ordered = g.sort(dependenciesFirst, byKind)
			return nil
		case slices.Contains(s.named, g[e.to]):
			return e.pos.Errorf("the feature %s is named, but %s excludes it%s", e.to, by.name, s.reason(g, by))
		}
		s.excluder[g[e.to]] = by
	}
}

func (g graph) firstExclusion() (*feature, edge) {
	for _, f := range g.sort(dependentsFirst, byName) {
		for _, e := range f.edges {
			if e.exclude && g[e.to] != nil {
				return f, e
			}
		}
	}
	return nil, edge{}
}

// reason says how a feature that is not named came in.
func (s *Set) reason(g graph, f *feature) string {
	chain := []string{f.name}
	all := g.sort(dependentsFirst, byName)
	for !slices.Contains(s.named, f) {
		f = all[slices.IndexFunc(all, func(other *feature) bool { return other.includes(f) })]
		chain = slices.Insert(chain, 0, f.name)
	}
	if len(chain) == 1 {
		return ""
	}
	return " (" + strings.Join(chain, " includes ") + ")"
}

func (f *feature) includes(other *feature) bool {
	return slices.ContainsFunc(f.edges, func(e edge) bool { return !e.exclude && e.to == other.name })
}

func byName(a, b *feature) int { return strings.Compare(a.name, b.name) }
func byKind(a, b *feature) int { return cmp.Or(cmp.Compare(a.kind, b.kind), byName(a, b)) }

type direction bool

const (
	dependenciesFirst direction = true
	dependentsFirst   direction = false
)

// sort orders the graph, which has no cycle, by its edges. Of the features that
// could come next, the least does.
func (g graph) sort(d direction, compare func(a, b *feature) int) (sorted []*feature) {
	waits, frees := map[*feature]int{}, map[*feature][]*feature{}
	for _, f := range g {
		for _, e := range f.edges {
			if first, then := f, g[e.to]; then != nil {
				if d == dependenciesFirst {
					first, then = then, first
				}
				waits[then]++
				frees[first] = append(frees[first], then)
			}
		}
	}
	ready := slices.DeleteFunc(g.features(), func(f *feature) bool { return waits[f] > 0 })
	for len(ready) > 0 {
		slices.SortFunc(ready, compare)
		next := ready[0]
		sorted, ready = append(sorted, next), ready[1:]
		for _, f := range frees[next] {
			waits[f]--
			if waits[f] == 0 {
				ready = append(ready, f)
			}
		}
	}
	return sorted
}

func (g graph) features() (all []*feature) {
	for _, f := range g {
		all = append(all, f)
	}
	slices.SortFunc(all, byName)
	return all
}

func (g graph) checkCycles() error {
	var trail []edge             // from where the search began
	entered := map[string]int{}  // the length of the trail at each feature on it
	cleared := map[string]bool{} // no cycle can be reached from there
	var visit func(f *feature) error
	visit = func(f *feature) error {
		if f == nil || cleared[f.name] {
			return nil
		}
		if from, again := entered[f.name]; again {
			return cycleError(f, trail[from:])
		}
		entered[f.name] = len(trail)
		for _, e := range f.edges {
			trail = append(trail[:entered[f.name]], e)
			if err := visit(g[e.to]); err != nil {
				return err
			}
		}
		cleared[f.name] = true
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

// baseName is the cname without its architecture and version: the features that
// no other includes.
func (s *Set) baseName() string {
	var name strings.Builder
	for _, f := range s.closure().sort(dependentsFirst, byKind) {
		if slices.ContainsFunc(s.ordered, func(other *feature) bool { return other.includes(f) }) {
			continue
		}
		if name.Len() > 0 && !strings.HasPrefix(f.name, "_") {
			name.WriteByte('-')
		}
		name.WriteString(f.name)
	}
	return name.String()
}
