package pyre

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// A Replacer replaces the matches of a pattern, as Python's re.sub does.
type Replacer struct {
	re    *Regexp
	parts []replacementPart
	err   error // the error from parsing the replacement
}

// Replacer parses a replacement, in which \1 and \g<name> stand for groups. As in Python,
// an error in the replacement is reported only when the replacement is used.
func (re *Regexp) Replacer(replacement string) *Replacer {
	parts, err := re.parseReplacement(replacement)
	if err != nil {
		err = fmt.Errorf("bad replacement %s: %w", lexer.Shorten(replacement), err)
	}
	return &Replacer{re, parts, err}
}

// Replace returns text with every match replaced.
func (r *Replacer) Replace(text string) (string, error) {
	if r.err != nil {
		return "", r.err
	}
	s := search{re: r.re, text: text}
	var out strings.Builder
	mode := unanchored
	done := 0 // The text before this offset has been handled.
	for {
		found, err := s.find(mode, done)
		if !found {
			return out.String() + s.text[done:], err
		}
		from, to := s.spans()[0], s.spans()[1]
		out.WriteString(s.text[done:from])
		for _, part := range r.parts {
			out.WriteString(part.text)
			if part.group >= 0 {
				out.WriteString(s.group(part.group).Text)
			}
			if out.Len() > lexer.MaxLine {
				return "", lexer.ErrLineTooLong
			}
		}
		// An empty match may follow another match, but not another empty match.
		done = to
		mode = unanchored
		if from == to {
			mode = advancing
		}
	}
}

// A replacementPart is literal text followed by a group. If group is -1, no group
// follows.
type replacementPart struct {
	text  string
	group int
}

// parseReplacement splits a replacement into parts, one for each backslash escape and one
// for the remaining text.
func (re *Regexp) parseReplacement(replacement string) ([]replacementPart, error) {
	var parts []replacementPart
	p := parser{src: replacement}
	for {
		text, err := p.until(`\`)
		if err != nil {
			return append(parts, replacementPart{p.rest(), -1}), nil //nolint:nilerr // No backslash is left.
		}
		part, err := re.replacementEscape(&p)
		if err != nil {
			return nil, err
		}
		if part.group > re.groups {
			return nil, fmt.Errorf("the pattern has no group %d", part.group)
		}
		parts = append(parts, replacementPart{text + part.text, part.group})
	}
}

// replacementEscape reads what follows a backslash in a replacement.
func (re *Regexp) replacementEscape(p *parser) (replacementPart, error) {
	number, ok := p.groupNumber()
	if ok {
		return replacementPart{group: number}, nil
	}
	switch {
	case !p.more():
		return replacementPart{}, errLoneBackslash
	case p.accept("g<"):
		name, err := p.until(">")
		if number, ok := re.names[name]; ok || err != nil {
			return replacementPart{group: number}, err
		}
		number, err := strconv.ParseUint(name, 10, 31) // A number of 31 bits fits in any int.
		if err != nil {
			err = fmt.Errorf("the pattern has no group named %q", name)
		}
		return replacementPart{group: int(number)}, err
	case strings.IndexByte(`abfnrtv\`+octalDigits, p.src[p.pos]) >= 0:
		r, err := p.escapedRune()
		return replacementPart{string(r), -1}, err
	case isLetter(rune(p.src[p.pos])):
		return replacementPart{}, errors.New(`bad escape \` + p.rest()[:1])
	}
	// Before any other character, the backslash stands for itself.
	return replacementPart{`\`, -1}, nil
}
