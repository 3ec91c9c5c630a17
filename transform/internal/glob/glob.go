// Package glob matches a name against a shell pattern, as fnmatch does with FNM_EXTMATCH.
// The text of a pattern goes into [Compile], and a [Pattern] comes out. No pattern takes
// more than polynomial time to match. [Braces] expands {a,b} as a separate step.
//
// Start reading at [Pattern.Match] in match.go, which chooses among the ways of matching.
// A "group" is an extended pattern such as +(a|b), and a "class" is a bracket expression
// such as [a-z].
package glob

import (
	"errors"
	"slices"
	"unicode/utf8"
)

// These limits on a pattern bound the time that it takes to parse and to match.
const (
	maxSize   = 16 << 10
	maxGroups = 200
)

// A Pattern is a compiled pattern.
type Pattern struct {
	text   string
	items  []item
	groups int // the number of groups, including nested ones

	// literals holds the runs of literal ASCII characters before, between and after the other
	// items. A run may be empty. Every matching name contains the runs in this order.
	literals []string
	// onlyStars is set if all the other items are stars, so that the literals alone decide
	// whether a name matches.
	onlyStars bool
}

// An item is one element of a pattern.
type item struct {
	op           op
	char         rune            // for opChar
	class        func(rune) bool // for opClass
	groupOp      byte            // for opGroup: the character before the "(", one of groupOps
	alternatives [][]item        // for opGroup
}

// isOptional reports whether the item is a group that may be left out, which is ?(...) or *(...).
func (it *item) isOptional() bool { return it.groupOp == '?' || it.groupOp == '*' }

// An op is the kind of an item.
type op byte

const (
	opChar  op = iota // a literal character
	opAny             // ?
	opClass           // [a-z]
	opStar            // *
	opGroup           // +(a|b) and the like
)

// groupOps holds the characters that start a group when "(" follows.
const groupOps = "?*+@!"

// Compile parses a pattern. A bracket that is never closed is a literal.
func Compile(text string) (*Pattern, error) {
	if len(text) > maxSize {
		return nil, errors.New("the pattern is longer than the limit of 16 KiB")
	}
	p := &Pattern{text: text, onlyStars: true}
	var err error
	p.items, err = p.parse(text)
	var run []byte
	for _, it := range p.items {
		if it.op == opChar && it.char < utf8.RuneSelf {
			run = append(run, byte(it.char))
		} else {
			p.literals = append(p.literals, string(run))
			run = nil
			p.onlyStars = p.onlyStars && it.op == opStar
		}
	}
	p.literals = append(p.literals, string(run))
	return p, err
}

// String returns the pattern as it was written.
func (p *Pattern) String() string { return p.text }

// SpansSlashes reports whether a group of the pattern can match a slash. Such a pattern
// cannot be matched against a path one name at a time. As in glibc, a negated group such
// as !(a) can match a slash.
func (p *Pattern) SpansSlashes() bool { return slices.ContainsFunc(p.items, spansSlashes) }

// spansSlashes reports whether an item is a group that is negated or contains a slash.
func spansSlashes(group item) bool {
	return group.groupOp == '!' || slices.ContainsFunc(slices.Concat(group.alternatives...), func(it item) bool {
		return it.op == opChar && it.char == '/' || spansSlashes(it)
	})
}

// Literal returns the only name that the pattern matches, if the pattern consists of
// literal ASCII characters.
func (p *Pattern) Literal() (string, bool) {
	if len(p.literals) != 1 {
		return "", false
	}
	return p.literals[0], true
}
