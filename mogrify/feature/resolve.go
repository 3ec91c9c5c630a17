package feature

import (
	"slices"
	"strings"
)

// resolve applies the excludes, and sets s.ordered to the remaining features. The "named" features are
// those that the user asked for, as opposed to those that are only included by another feature.
//
// An exclude counts only if the feature that states it stays in the set. So resolve
// applies one exclude at a time, and then follows the includes from the named features
// again. A feature drops out if only the excluded feature included it, and its excludes
// go with it. The search for the next exclude visits a feature before the features that
// it includes or excludes, so a feature is excluded before its own excludes are
// considered. Each round removes a feature, so the loop ends.
func (s *Set) resolve() error {
	if err := s.closure().checkCycles(); err != nil {
		return err
	}
	for {
		g := s.closure()
		excluder, e := g.firstExclude()
		if excluder == nil {
			s.ordered = g.topologicalSort(dependenciesFirst, byKind)
			return nil
		}
		excluded := g[e.to]
		if slices.Contains(s.named, excluded) {
			chain := s.includeChain(g, excluder)
			return e.pos.Errorf("the feature %s is named, but %s excludes it%s", e.to, excluder.name, chain)
		}
		s.excludedBy[excluded] = excluder
	}
}

// closure returns the named features and all features that they include, directly
// or indirectly. It does not follow an include to a feature that has been excluded.
func (s *Set) closure() graph {
	g := graph{}
	for queue := slices.Clone(s.named); len(queue) > 0; queue = queue[1:] {
		f := queue[0]
		if g[f.name] != nil || s.excludedBy[f] != nil {
			continue
		}
		g[f.name] = f
		for _, e := range f.edges {
			if !e.exclude {
				queue = append(queue, s.loader.loaded[e.to])
			}
		}
	}
	return g
}

// firstExclude returns the first feature that excludes another feature of g, and the
// edge that says so. It returns a nil feature if there is no such edge.
func (g graph) firstExclude() (*feature, edge) {
	for _, f := range g.topologicalSort(dependentsFirst, byName) {
		for _, e := range f.edges {
			if e.exclude && g[e.to] != nil {
				return f, e
			}
		}
	}
	return nil, edge{}
}

// includeChain explains for an error message why f is in g, with a text such as
// " (kvm includes cloud includes server)". It returns "" if f itself is named.
func (s *Set) includeChain(g graph, f *feature) string {
	chain := []string{f.name}
	all := g.topologicalSort(dependentsFirst, byName)
	for !slices.Contains(s.named, f) {
		f = firstIncluder(all, f)
		chain = slices.Insert(chain, 0, f.name)
	}
	if len(chain) == 1 {
		return ""
	}
	return " (" + strings.Join(chain, " includes ") + ")"
}

// firstIncluder returns the first of the candidates that directly includes f, or nil.
func firstIncluder(candidates []*feature, f *feature) *feature {
	for _, candidate := range candidates {
		if slices.ContainsFunc(candidate.edges, func(e edge) bool { return !e.exclude && e.to == f.name }) {
			return candidate
		}
	}
	return nil
}
