package pyre

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"mogrify/lexer"
)

const (
	// maxNesting limits the depth of groups, and thus the parser's recursion.
	maxNesting = 200
	// maxPattern limits the size of a pattern, because each byte can take a few hundred
	// bytes of memory in the syntax trees.
	maxPattern = 1 << 20
)

// A parser reads Python's pattern syntax by recursive descent.
type parser struct {
	src    string
	pos    int
	flags  flags
	depth  int     // the number of open groups
	groups []*node // group number i is at index i-1, and is nil while it is open
	names  map[string]int

	// lookBehindGroup is 1 plus the number of groups that were opened before the current look-behind,
	// so the groups inside the look-behind have this number or a higher one. It is 0 outside a look-behind.
	lookBehindGroup int
	// maxCondGroup is the highest group number in a condition, such as the 1 in (?(1)yes|no).
	// A condition may name a later group, so the number is checked at the end.
	maxCondGroup int
	freeNodes    []node // nodes that are allocated but not yet used
}

// node returns a new node with the current flags. Nodes are allocated several at a time,
// because patterns are parsed every time the program starts.
func (p *parser) node(op op) *node {
	if len(p.freeNodes) == 0 {
		p.freeNodes = make([]node, 4)
	}
	n := &p.freeNodes[0]
	p.freeNodes = p.freeNodes[1:]
	n.op = op
	n.flags = p.flags
	return n
}

func (p *parser) more() bool   { return p.pos < len(p.src) }
func (p *parser) rest() string { return p.src[p.pos:] }

// accept consumes prefix if it comes next.
func (p *parser) accept(prefix string) bool {
	ok := strings.HasPrefix(p.rest(), prefix)
	if ok {
		p.pos += len(prefix)
	}
	return ok
}

// next consumes and returns one character.
func (p *parser) next() rune {
	r, size := lexer.DecodeRune(p.rest())
	p.pos += size
	return r
}

// take consumes and returns at most limit bytes that are in set.
func (p *parser) take(set string, limit int) string {
	from := p.pos
	for p.more() && p.pos-from < limit && strings.IndexByte(set, p.src[p.pos]) >= 0 {
		p.pos++
	}
	return p.src[from:p.pos]
}

// until consumes the text up to and including the delimiter, and returns the text before the delimiter.
func (p *parser) until(delimiter string) (string, error) {
	text, _, ok := strings.Cut(p.rest(), delimiter)
	if !ok {
		return "", fmt.Errorf("missing %s", delimiter)
	}
	p.pos += len(text) + len(delimiter)
	return text, nil
}

// parse reads the whole pattern.
func (p *parser) parse() (*node, error) {
	if len(p.src) > maxPattern {
		return nil, errors.New("it is longer than the limit of 1 MiB")
	}
	tree, err := p.alternation()
	switch {
	case err != nil:
		return nil, err
	case p.more():
		return nil, errors.New("a ) closes nothing")
	case p.maxCondGroup > len(p.groups):
		return nil, fmt.Errorf("there is no group %d", p.maxCondGroup)
	}
	return tree, nil
}

// alternation reads one or more sequences separated by "|".
func (p *parser) alternation() (*node, error) {
	first, err := p.sequence(p.depth == 0)
	if err != nil || !strings.HasPrefix(p.rest(), "|") {
		return first, err
	}
	alt := p.node(alternate)
	alt.subs = []*node{first}
	for p.accept("|") {
		next, err := p.sequence(false)
		if err != nil {
			return nil, err
		}
		alt.subs = append(alt.subs, next)
	}
	return alt, nil
}

// sequence reads items up to a "|", a ")" or the end. Global flags such as (?i) are
// allowed only at the start of the sequence that starts the pattern.
func (p *parser) sequence(startsPattern bool) (*node, error) {
	seq := p.node(concat)
	seq.subs = make([]*node, 0, 4)
	for {
		p.skipComments()
		if !p.more() || p.src[p.pos] == '|' || p.src[p.pos] == ')' {
			break
		}
		lo, hi, ok, err := p.quantifier()
		if err != nil {
			return nil, err
		}
		if ok {
			if err := p.repeatLast(seq, lo, hi); err != nil {
				return nil, err
			}
			continue
		}
		atom, err := p.atom(startsPattern && len(seq.subs) == 0)
		if err != nil {
			return nil, err
		}
		if atom != nil {
			seq.subs = append(seq.subs, atom)
		}
	}
	seq.subs = joinLiterals(seq.subs)
	return seq, nil
}

// joinLiterals merges adjacent ASCII literals. It stops extending a literal at 256 bytes,
// because each merge copies the text.
func joinLiterals(items []*node) []*node {
	isASCII := func(n *node) bool { return n.op == literal && n.text[0] < utf8.RuneSelf }
	joined := items[:0]
	for _, n := range items {
		last := len(joined) - 1
		if last >= 0 && isASCII(n) && isASCII(joined[last]) && len(joined[last].text) < 256 {
			joined[last].text += n.text
		} else {
			joined = append(joined, n)
		}
	}
	return joined
}

// skipComments skips white space and # comments if the flag x is set.
func (p *parser) skipComments() {
	for p.flags&verbose != 0 {
		p.take(" \t\n\r\v\f", math.MaxInt)
		if !p.accept("#") {
			return
		}
		if _, err := p.until("\n"); err != nil {
			p.pos = len(p.src)
		}
	}
}

const decimalDigits = "0123456789"

// quantifier reads a quantifier such as * or {2,3}, and reports whether there was one.
// The result hi is -1 if there is no upper bound. A "{" that starts no quantifier is left
// to be read as a literal.
func (p *parser) quantifier() (lo, hi int, ok bool, err error) {
	from := p.pos
	p.pos++
	switch p.src[from] {
	case '*':
		return 0, -1, true, nil
	case '+':
		return 1, -1, true, nil
	case '?':
		return 0, 1, true, nil
	case '{':
		least := p.take(decimalDigits, math.MaxInt)
		most := least
		if p.accept(",") {
			most = p.take(decimalDigits, math.MaxInt)
		}
		if p.pos > from+1 && p.accept("}") { // An empty {} is literal text.
			lo, hi, err = parseBounds(least, most)
			return lo, hi, true, err
		}
	}
	p.pos = from
	return 0, 0, false, nil
}

// parseBounds converts the two numbers in {least,most}, either of which may be empty.
func parseBounds(least, most string) (lo, hi int, err error) {
	number := func(digits string, missing int) int {
		if digits == "" {
			return missing
		}
		n, tooLarge := strconv.ParseInt(digits, 10, 31) // The number must be below 2^30.
		if tooLarge != nil {
			err = errors.New("the repetition number is too large")
		}
		return int(n)
	}
	lo = number(least, 0)
	hi = number(most, -1)
	if err == nil && hi >= 0 && hi < lo {
		err = errors.New("the minimum repetition is greater than the maximum")
	}
	return lo, hi, err
}

// repeatLast applies a quantifier to the last item of seq.
func (p *parser) repeatLast(seq *node, lo, hi int) error {
	if len(seq.subs) == 0 || seq.subs[len(seq.subs)-1].op == assert {
		return errors.New("nothing to repeat (this is a regular expression, in which .* is any text)")
	}
	item := seq.subs[len(seq.subs)-1]
	if item.op == repeat {
		return errors.New("a repetition is repeated")
	}
	seq.subs = seq.subs[:len(seq.subs)-1]
	// A quantifier repeats only the last character of a literal, so the rest is split off.
	if _, size := utf8.DecodeLastRuneInString(item.text); item.op == literal && size < len(item.text) {
		cut := len(item.text) - size
		head := p.textNode(literal, item.text[:cut])
		item.text = item.text[cut:]
		seq.subs = append(seq.subs, head)
	}
	rep := p.node(repeat)
	rep.subs = []*node{item}
	rep.min, rep.max = lo, hi
	modifier := p.take("?+", 1) // A ? makes the repetition lazy, and a + makes it possessive.
	if modifier != "" {
		rep.modifier = modifier[0]
	}
	seq.subs = append(seq.subs, rep)
	return nil
}

// atom reads one item. It returns nil for a comment or for global flags.
func (p *parser) atom(startsPattern bool) (*node, error) {
	from := p.pos
	r := p.next()
	switch r {
	case '(':
		return p.group(startsPattern)
	case '[':
		return p.class()
	case '\\':
		return p.escape()
	case '.':
		return p.node(anyChar), nil
	case '^', '$':
		return p.textNode(assert, p.src[from:p.pos]), nil
	default:
		if r >= utf8.RuneSelf {
			return p.textNode(literal, string(r)), nil
		}
		// The plain characters that follow go into the same node. If a quantifier comes next, repeatLast
		// splits off the last character again.
		for p.more() && isPlain(p.src[p.pos]) {
			p.pos++
		}
		return p.textNode(literal, p.src[from:p.pos]), nil
	}
}

// textNode returns a new node with the given text.
func (p *parser) textNode(op op, text string) *node {
	n := p.node(op)
	n.text = text
	return n
}

// isPlain reports whether c is a letter, a digit, "/", "-" or "_". These stand for themselves under any flags.
func isPlain(c byte) bool { return isLetter(rune(c)) || '/' <= c && c <= '9' || c == '-' || c == '_' }

func isLetter(r rune) bool { return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' }
