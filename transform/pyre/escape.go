package pyre

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/runenames"
)

const (
	octalDigits     = "01234567"
	hexDigits       = "0123456789abcdefABCDEF"
	categoryLetters = "dDsSwW"
)

var errLoneBackslash = errors.New("a backslash at the end")

// escape reads what follows a backslash outside a class.
func (p *parser) escape() (*node, error) {
	assertion := p.take("AZbB", 1)
	if assertion != "" {
		return p.textNode(assert, assertion), nil
	}
	n := p.node(charClass)
	letter := p.take(categoryLetters, 1)
	if letter != "" {
		n.class = &class{categories: []byte(letter)}
		return n, nil
	}
	number, ok := p.groupNumber()
	if ok {
		return p.reference(number)
	}
	r, err := p.escapedRune()
	if utf8.ValidRune(r) {
		n.op = literal
		n.text = string(r)
	} else {
		// A Go string cannot hold half of a surrogate pair, but a class can.
		n.class = &class{ranges: []runeRange{{r, r}}}
	}
	return n, err
}

// groupNumber reads the digits of \1 to \99, unless they start an octal escape.
func (p *parser) groupNumber() (number int, ok bool) {
	from := p.pos
	octal := p.take(octalDigits, 3)
	p.pos = from
	if len(octal) == 3 || strings.HasPrefix(octal, "0") {
		return 0, false
	}
	number, err := strconv.Atoi(p.take(decimalDigits, 2))
	return number, err == nil
}

// escapedRune reads an escape that stands for one character, such as \n or \x41. The caller has read the backslash.
func (p *parser) escapedRune() (rune, error) {
	if !p.more() {
		return 0, errLoneBackslash
	}
	digits := p.take(octalDigits, 3)
	if digits != "" {
		n, err := strconv.ParseUint(digits, 8, 8)
		if err != nil {
			return 0, fmt.Errorf(`\%s is beyond \377`, digits)
		}
		return rune(n), nil
	}
	r := p.next()
	if i := strings.IndexRune("abfnrtv", r); i >= 0 {
		return rune("\a\b\f\n\r\t\v"[i]), nil
	}
	if i := strings.IndexRune("xuU", r); i >= 0 {
		count := 2 << i // \x takes 2 digits, \u takes 4, and \U takes 8.
		digits := p.take(hexDigits, count)
		n, _ := strconv.ParseUint(digits, 16, 32) // This fails only without digits, which is checked next.
		if len(digits) < count || n > unicode.MaxRune {
			return 0, fmt.Errorf(`bad escape \%c%s`, r, digits)
		}
		return rune(n), nil
	}
	if r == 'N' && p.accept("{") {
		return p.namedRune()
	}
	if isLetter(r) || r == '8' || r == '9' {
		return 0, fmt.Errorf(`bad escape \%c`, r)
	}
	return r, nil
}

// namedRune reads the rest of \N{NAME}, and returns the character with that Unicode name.
func (p *parser) namedRune() (rune, error) {
	name, err := p.until("}")
	if err != nil {
		return 0, err
	}
	// The package runenames has no lookup by name, so this searches all of Unicode.
	for r := rune(0); r <= unicode.MaxRune && name != ""; r++ {
		if strings.EqualFold(runenames.Name(r), name) {
			return r, nil
		}
	}
	return 0, fmt.Errorf("no character is named %q", name)
}
