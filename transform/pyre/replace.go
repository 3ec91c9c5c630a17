package pyre

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// Replace returns text with every match replaced, as re.sub does. In the
// replacement, \1 and \g<name> stand for groups.
func (re *Regexp) Replace(text, replacement string) (string, error) {
	parts, err := re.parseReplacement(replacement)
	if err != nil {
		return "", fmt.Errorf("bad replacement %s: %w", lexer.Shorten(replacement), err)
	}
	if fits, sure := re.sketch.try(text, false); sure && !fits {
		return text, nil
	}

	var out strings.Builder
	s, done := newSubject(text), 0
	for kind := floating; ; {
		m, err := re.find(kind, s, done)
		if m == nil {
			return out.String() + s.slice(done, len(s.runes)), err
		}
		out.WriteString(s.slice(done, m.Index))
		for _, part := range parts {
			if out.WriteString(part.text); part.group >= 0 {
				out.WriteString(s.group(m, part.group).Text)
			}
			if out.Len() > lexer.MaxLine {
				return "", lexer.ErrLineTooLong
			}
		}
		// An empty match may follow another match, but not another empty one.
		if done, kind = m.Index+m.Length, floating; m.Length == 0 {
			kind = advancing
		}
	}
}

// A replacementPart is text followed by a group, or by none if group is -1.
type replacementPart struct {
	text  string
	group int
}

func (re *Regexp) parseReplacement(replacement string) ([]replacementPart, error) {
	var parts []replacementPart
	for p := (parser{src: replacement}); ; {
		text, err := p.until(`\`)
		if err != nil {
			return append(parts, replacementPart{p.rest(), -1}), nil //nolint:nilerr // no backslash is left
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

// replacementEscape reads what follows a backslash.
func (re *Regexp) replacementEscape(p *parser) (replacementPart, error) {
	if number, ok := p.groupNumber(); ok {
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
		number, err := strconv.ParseUint(name, 10, 31)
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
	return replacementPart{`\`, -1}, nil
}
