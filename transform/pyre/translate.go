package pyre

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// translate returns a pattern in regexp2's syntax. It uses only constructs that mean the
// same in both dialects: it spells out flags, categories and letter case, and it refers
// to every group by number.
func translate(n *node) string {
	var subs []string
	for _, sub := range n.subs {
		subs = append(subs, translate(sub))
	}
	switch n.op {
	case literal:
		return translateLiteral(n.text, n.flags)
	case anyChar:
		if n.flags&dotAll != 0 {
			return `(?s:.)`
		}
		return `.`
	case charClass:
		return n.class.translate(n.flags)
	case assert:
		return translateAssert(n.text, n.flags)
	case alternate:
		return "(?:" + strings.Join(subs, "|") + ")"
	case repeat:
		return translateRepeat(n, subs[0])
	case capture, lookaround, atomic:
		return "(" + n.text + subs[0] + ")"
	case backref:
		if n.flags&ignoreCase != 0 {
			return fmt.Sprintf(`(?i:\k<%d>)`, n.group)
		}
		return fmt.Sprintf(`\k<%d>`, n.group)
	case conditional:
		return fmt.Sprintf("(?(%d)%s|%s)", n.group, subs[0], subs[1])
	default:
		return strings.Join(subs, "")
	}
}

// translateRepeat translates the repetition n, whose operand is already translated.
func translateRepeat(n *node, operand string) string {
	most := ""
	if n.max >= 0 {
		most = strconv.Itoa(n.max)
	}
	if sub := n.subs[0]; sub.op == concat {
		// regexp2 wrongly folds (?:x{2})? into x{0,2}. An empty look-ahead prevents that.
		operand += "(?=)"
	}
	if n.modifier == '+' {
		// In a possessive repetition, Python never backtracks into a finished iteration. So each
		// iteration becomes an atomic group, as the whole loop does below.
		operand = "(?>" + operand + ")"
	}
	loop := fmt.Sprintf("(?:%s){%d,%s}", operand, n.min, most)
	switch n.modifier {
	case '?':
		return loop + "?"
	case '+':
		return "(?>" + loop + ")"
	}
	return loop
}

func translateLiteral(text string, f flags) string {
	var out strings.Builder
	for _, r := range text {
		if f&ignoreCase != 0 {
			out.WriteString((&class{ranges: []runeRange{{r, r}}}).translate(f))
		} else {
			out.WriteString(quoteRune(r))
		}
	}
	return out.String()
}

// quoteRune returns r in a form that has no special meaning, inside or outside a class.
func quoteRune(r rune) string {
	// The escape \u has only four digits, but no character above U+FFFF is special, so none needs an escape.
	if isLetter(r) || r > 0xffff {
		return string(r)
	}
	return fmt.Sprintf(`\u%04x`, r)
}

// translateAssert translates the assertion ^, $, \A, \Z, \b or \B, given without its
// backslash.
func translateAssert(which string, f flags) string {
	word := "[" + category('w', f) + "]"
	switch {
	case which == "^" && f&multiline != 0:
		return `(?m:^)`
	case which == "$" && f&multiline != 0:
		return `(?m:$)`
	case which == "^" || which == "A":
		return `\A`
	case which == "$":
		return `\Z`
	case which == "Z":
		return `\z`
	case which == "b":
		return fmt.Sprintf(`(?:(?<=%[1]s)(?!%[1]s)|(?<!%[1]s)(?=%[1]s))`, word)
	}
	// Python 3.11 finds no \B in an empty text.
	return fmt.Sprintf(`(?:(?<=%[1]s)(?=%[1]s)|(?<!%[1]s)(?!%[1]s)(?!\A\z))`, word)
}

// category returns the members of \d, \s or \w, for use inside [ ].
func category(letter byte, f flags) string {
	// Each category has a Unicode form and an ASCII form.
	sets := map[byte][2]string{
		'd': {`\p{Nd}`, `0-9`},
		'w': {`\p{L}\p{N}_`, `0-9A-Za-z_`},
		's': {`\t-\r\x1c-\x20\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000`, `\t-\r\x20`},
	}[letter]
	if f&asciiOnly != 0 {
		return sets[1]
	}
	return sets[0]
}

// translate returns an expression in regexp2's syntax that matches one character of the
// class.
func (c *class) translate(f flags) string {
	var members strings.Builder
	for _, r := range c.ranges {
		members.WriteString(quoteRune(r.lo) + "-" + quoteRune(r.hi))
		if f&ignoreCase != 0 {
			r.otherCases(f, func(other rune) { members.WriteString(quoteRune(other)) })
		}
	}
	// A negated category such as \D cannot go inside [ ], so it becomes a separate choice.
	var choices []string
	for _, letter := range c.categories {
		if lower := letter | 0x20; lower == letter { // Setting this bit makes a letter lower case.
			members.WriteString(category(letter, f))
		} else {
			choices = append(choices, "[^"+category(lower, f)+"]")
		}
	}
	if choices == nil && c.negated {
		return "[^" + members.String() + "]"
	}
	if members.Len() > 0 {
		choices = append(choices, "["+members.String()+"]")
	}
	// An empty look-ahead keeps regexp2 from merging the choices, which it does wrongly if
	// they are negated.
	set := strings.Join(choices, "|(?=)")
	switch {
	case c.negated:
		return "(?:(?!" + set + ")(?s:.))"
	case len(choices) > 1:
		return "(?:(?=" + set + ")(?s:.))"
	}
	return set
}

// otherCases yields the characters outside r that differ only in case from a member of r.
func (r runeRange) otherCases(f flags, yield func(rune)) {
	// The search stops at the last character that has another case.
	last := rune(unicode.CaseRanges[len(unicode.CaseRanges)-1].Hi)
	if f&asciiOnly != 0 {
		last = utf8.RuneSelf - 1
	}
	for c := r.lo; c <= min(r.hi, last); c++ {
		for other := nextCase(c); other != c; other = nextCase(other) {
			if other <= last && (other < r.lo || other > r.hi) {
				yield(other)
			}
		}
	}
}

// nextCase is [unicode.SimpleFold] with Python's additions. Python also treats as equal
// the four kinds of i, and the letters whose upper case is the same sequence of two or
// three characters.
func nextCase(r rune) rune {
	for _, same := range [...]string{"Ii\u0130\u0131", "\u0390\u1fd3", "\u03b0\u1fe3", "\ufb05\ufb06"} {
		if _, after, found := strings.Cut(same, string(r)); found {
			next, _ := utf8.DecodeRuneInString(after + same) // The last letter leads back to the first.
			return next
		}
	}
	return unicode.SimpleFold(r)
}
