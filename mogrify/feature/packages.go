package feature

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/expand"

	"mogrify/lexer"
	"mogrify/mogrify/internal/provision"
)

// Packages returns the packages to install, sorted.
func (s *Set) Packages(ctx context.Context) ([]string, error) {
	b, err := s.newBuild(ctx)
	if err != nil {
		return nil, err
	}
	packages, err := b.packages(ctx)
	return slices.Sorted(maps.Keys(packages)), err
}

// packages returns the packages that appear in some pkg.include and in no pkg.exclude.
// Each package maps to the position of the first line that includes it.
func (b *build) packages(ctx context.Context) (map[string]lexer.Position, error) {
	env := expand.ListEnviron(append(b.environment(), "arch="+b.Arch)...)
	packages := map[string]lexer.Position{}
	err := b.eachLine("pkg.include", func(line string, pos lexer.Position) error {
		names, err := packageNames(ctx, line, env)
		for _, name := range names {
			packages[name] = cmp.Or(packages[name], pos)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	err = b.eachLine("pkg.exclude", func(line string, _ lexer.Position) error {
		names, err := packageNames(ctx, line, env)
		for _, name := range names {
			delete(packages, name)
		}
		return err
	})
	return packages, err
}

// addPackages adds a package line for each package to install.
func (b *build) addPackages(ctx context.Context) error {
	packages, err := b.packages(ctx)
	for _, name := range slices.Sorted(maps.Keys(packages)) {
		origin := packages[name]
		b.addLine("package", "", origin, "name", name)
	}
	if err == nil && len(packages) > 0 && b.Mirror == "" {
		b.Warn("there are packages, but neither get_repo nor --mirror names their source, " +
			"so the stream has no bootstrap line")
	}
	return err
}

// packageNames returns the packages that a line of pkg.include or pkg.exclude names.
func packageNames(ctx context.Context, line string, env expand.Environ) (names []string, err error) {
	words, err := expandShellWords(ctx, line, env)
	if err != nil {
		return nil, err
	}
	// Unlike in the shell, a "#" starts a comment even in the middle of a word.
	text, _, _ := strings.Cut(strings.Join(words, " "), "#")
	for name := range strings.FieldsSeq(text) {
		if err := provision.CheckPackage(name); err != nil {
			return nil, err
		}
		names = append(names, name)
	}
	return names, nil
}
