package glob

import (
	"strings"
	"unicode"

	"mogrify/lexer"
)

// maxClass is the greatest size of a class, in bytes. Without this bound on the search for a "]", parsing
// a pattern with many unclosed brackets would take quadratic time.
const maxClass = 4096

// classSize returns the size of the class at the start of text, or 0 if there is none. A
// "]" that comes first in the class is a member, and does not close it.
func classSize(text string) int {
	if text[0] != '[' {
		return 0
	}
	first := 1 // This is the offset of the first member, after "[" and any negation.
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

// namedClass reads a [:NAME:] at the start of text. The size is 0 if there is none.
func namedClass(text string) (class func(rune) bool, size int) {
	// Only the first 12 bytes are searched, which is enough for the longest class, [:xdigit:].
	name, _, ok := strings.Cut(text[:min(len(text), 12)], ":]")
	if !ok || !strings.HasPrefix(name, "[:") {
		return nil, 0
	}
	isDigit := func(r rune) bool { return '0' <= r && r <= '9' }
	class = map[string]func(rune) bool{
		"alpha":  unicode.IsLetter,
		"digit":  isDigit,
		"upper":  unicode.IsUpper,
		"lower":  unicode.IsLower,
		"space":  unicode.IsSpace,
		"cntrl":  unicode.IsControl,
		"print":  unicode.IsPrint,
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

// parseClass takes the text between the brackets of a class, and returns a function that
// reports whether a character is in the class.
func parseClass(text string) func(rune) bool {
	negated := text[0] == '!' || text[0] == '^'
	if negated {
		text = text[1:]
	}
	// next consumes one character of text, with the backslash that may escape it.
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
			members = append(members, class)
			text = text[size:]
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
