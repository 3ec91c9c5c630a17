package feature

import (
	"context"
	"slices"
	"strings"
)

// splitName splits a name such as kvm-gardener_prod-amd64-1877.2 into its features
// (kvm, gardener and _prod), its architecture and its version.
func splitName(name string) (features []string, arch, version string) {
	words := strings.Split(name, "-")
	isArch := func(word string) bool { return word == "amd64" || word == "arm64" }
	if i := slices.IndexFunc(words, isArch); i > 0 {
		arch = words[i]
		version = strings.Join(words[i+1:], "-")
		words = words[:i]
	}
	// A "_" starts a new feature, and is part of that feature's name.
	base := strings.ReplaceAll(strings.Join(words, "-"), "_", "-_")
	return strings.FieldsFunc(base, func(r rune) bool { return r == '-' }), arch, version
}

// Cname returns the canonical name of the set, such as kvm-gardener_prod-amd64-1877.2. It consists of
// the features that no other feature includes, the architecture, and the version if there is one.
func (s *Set) Cname(ctx context.Context) (string, error) {
	b := &build{Set: s, Options: s.options}
	err := b.defaultFromScript(ctx, "get_version", &b.Version)
	return b.cname(), err
}

// cname is [Set.Cname] for a build whose version is already known.
func (b *build) cname() string {
	return strings.TrimSuffix(b.baseName()+"-"+b.Arch+"-"+b.Version, "-")
}

// baseName returns the canonical name without its architecture and version.
func (s *Set) baseName() string {
	var name strings.Builder
	selected := s.closure() // These are the features that the user named, and all that they include.
	for _, f := range selected.topologicalSort(dependentsFirst, byKind) {
		if firstIncluder(s.ordered, f) != nil {
			continue
		}
		if name.Len() > 0 && !strings.HasPrefix(f.name, "_") {
			name.WriteByte('-')
		}
		name.WriteString(f.name)
	}
	return name.String()
}
