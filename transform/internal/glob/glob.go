// Package glob matches one name against a shell pattern, as fnmatch does with
// FNM_EXTMATCH. No pattern takes more than polynomial time.
package glob

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"mogrify/lexer"
)

// The limits on one pattern, which bound the time to parse and to match it.
const (
	maxSize   = 16 << 10
	maxGroups = 200
)

// A Pattern is a compiled pattern.
type Pattern struct {
	text   string
	items  []item
	groups int

	// The runs of ASCII between the other items, which every match has in this
	// order. If those items are all stars, that is all there is to it.
	pieces []string
	simple bool
}

type item struct {
	op      byte // 0 for a character, '.' for any, '[' for a class, '*' for a star, '(' for a group
	char    rune
	class   func(rune) bool
	repeat  byte // of a group: one of ?*+@!
	choices [][]item
}

// Compile parses a pattern. A bracket that is never closed is a literal.
func Compile(text string) (*Pattern, error) {
	if len(text) > maxSize {
		return nil, errors.New("the pattern is longer than the limit of 16 KiB")
	}
	p := &Pattern{text: text, simple: true}
	var err error
	p.items, err = p.parse(text)
	var piece []byte
	for _, it := range p.items {
		if it.op == 0 && it.char < utf8.RuneSelf {
			piece = append(piece, byte(it.char))
		} else {
			p.pieces, piece = append(p.pieces, string(piece)), nil
			p.simple = p.simple && it.op == '*'
		}
	}
	p.pieces = append(p.pieces, string(piece))
	return p, err
}

// String returns the pattern as it was written.
func (p *Pattern) String() string { return p.text }

// SpansSlashes reports whether a group of the pattern can match a slash, so that
// it cannot be matched against a path name by name. In glibc, !(a) can.
func (p *Pattern) SpansSlashes() bool { return slices.ContainsFunc(p.items, spansSlashes) }

func spansSlashes(group item) bool {
	return group.repeat == '!' || slices.ContainsFunc(slices.Concat(group.choices...), func(it item) bool {
		return it.op == 0 && it.char == '/' || spansSlashes(it)
	})
}

// Literal returns the one name that the pattern matches, if it is plain ASCII.
func (p *Pattern) Literal() (string, bool) {
	if len(p.pieces) != 1 {
		return "", false
	}
	return p.pieces[0], true
}

func (p *Pattern) parse(text string) (items []item, err error) {
	closable := true // once a bracket is found to stay open, later ones are not searched
	for text != "" {
		r, size := lexer.DecodeRune(text)
		it := item{char: r}
		choices, group := cutGroup(text, &closable)
		switch class := classSize(text); {
		case group > 0:
			it, err = p.parseGroup(text[0], choices)
			if err != nil {
				return nil, err
			}
			size = group
		case class > 0:
			it, size = item{op: '[', class: parseClass(text[1 : class-1])}, class
		case r == '*':
			it.op = '*'
		case r == '?':
			it.op = '.'
		case r == '\\' && len(text) > 1:
			it.char, size = lexer.DecodeRune(text[1:])
			size++
		}
		items, text = append(items, it), text[size:]
	}
	return items, nil
}

func (p *Pattern) parseGroup(repeat byte, choices []string) (group item, err error) {
	p.groups++
	if p.groups > maxGroups {
		return group, fmt.Errorf("the pattern has more than the limit of %d groups such as +(a|b)", maxGroups)
	}
	group = item{op: '(', repeat: repeat, choices: make([][]item, len(choices))}
	for i := 0; i < len(choices) && err == nil; i++ {
		group.choices[i], err = p.parse(choices[i])
	}
	return group, err
}

// cutGroup returns the choices and the size of a leading group such as +(a|b).
func cutGroup(text string, closable *bool) (choices []string, size int) {
	if !*closable || len(text) < 3 || text[1] != '(' || strings.IndexByte("?*+@!", text[0]) < 0 {
		return nil, 0
	}
	for i, from, depth := 2, 2, 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '[':
			i += max(classSize(text[i:])-1, 0)
		case c == '(' && strings.IndexByte("?*+@!", text[i-1]) >= 0:
			depth++
		case c == ')' && depth > 0:
			depth--
		case c == ')':
			return append(choices, text[from:i]), i + 1
		case c == '|' && depth == 0:
			choices, from = append(choices, text[from:i]), i+1
		}
	}
	*closable = false
	return nil, 0
}

// maxClass bounds the search for a "]", which would otherwise be quadratic.
const maxClass = 4096

// classSize returns the size of a leading [...], or 0.
func classSize(text string) int {
	if text[0] != '[' {
		return 0
	}
	first := 1
	if len(text) > 1 && (text[1] == '!' || text[1] == '^') {
		first = 2
	}
	for i := first; i < min(len(text), maxClass); i++ {
		if _, size := namedClass(text[i:]); size > 0 {
			i += size - 1
		} else if text[i] == '\\' {
			i++
		} else if text[i] == ']' && i > first {
			return i + 1
		}
	}
	return 0
}

// namedClass reads a leading [:NAME:].
func namedClass(text string) (class func(rune) bool, size int) {
	name, _, ok := strings.Cut(text[:min(len(text), 12)], ":]")
	if !ok || !strings.HasPrefix(name, "[:") {
		return nil, 0
	}
	isDigit := func(r rune) bool { return '0' <= r && r <= '9' }
	class = map[string]func(rune) bool{
		"alpha": unicode.IsLetter, "digit": isDigit, "upper": unicode.IsUpper, "lower": unicode.IsLower,
		"space": unicode.IsSpace, "cntrl": unicode.IsControl, "print": unicode.IsPrint,
		"alnum":  func(r rune) bool { return unicode.IsLetter(r) || isDigit(r) },
		"blank":  func(r rune) bool { return r == ' ' || r == '\t' },
		"graph":  func(r rune) bool { return unicode.IsPrint(r) && r != ' ' },
		"punct":  func(r rune) bool { return unicode.IsPunct(r) || unicode.IsSymbol(r) },
		"xdigit": func(r rune) bool { return unicode.Is(unicode.ASCII_Hex_Digit, r) },
	}[name[2:]]
	if class == nil {
		return nil, 0
	}
	return class, len(name) + 2
}

// parseClass reads what is between the brackets.
func parseClass(text string) func(rune) bool {
	negated := text[0] == '!' || text[0] == '^'
	if negated {
		text = text[1:]
	}
	next := func() rune {
		if text[0] == '\\' && len(text) > 1 {
			text = text[1:]
		}
		r, size := lexer.DecodeRune(text)
		text = text[size:]
		return r
	}
	var members []func(rune) bool
	for text != "" {
		if class, size := namedClass(text); size > 0 {
			members, text = append(members, class), text[size:]
			continue
		}
		lo := next()
		hi := lo
		if len(text) > 1 && text[0] == '-' {
			text = text[1:]
			hi = next()
		}
		members = append(members, func(r rune) bool { return lo <= r && r <= hi })
	}
	return func(r rune) bool {
		for _, member := range members {
			if member(r) {
				return !negated
			}
		}
		return negated
	}
}
