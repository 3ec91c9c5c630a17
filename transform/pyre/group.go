package pyre

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"
)

// group reads what follows an opening parenthesis. It returns nil for a comment or for
// global flags, such as (?i), which are allowed only if startsPattern is set.
func (p *parser) group(startsPattern bool) (*node, error) {
	p.depth++
	if p.depth > maxNesting {
		return nil, fmt.Errorf("brackets nest deeper than the limit of %d", maxNesting)
	}
	defer func() { p.depth-- }()

	from := p.pos
	switch {
	case !p.accept("?"):
		return p.capture()
	case p.accept("#"):
		_, err := p.until(")")
		return nil, err
	case p.accept("P<"):
		return p.namedCapture()
	case p.accept("P="):
		name, err := p.until(")")
		if err != nil {
			return nil, err
		}
		if p.names[name] == 0 {
			return nil, fmt.Errorf("there is no group named %q", name)
		}
		return p.reference(p.names[name])
	case p.accept("("):
		return p.conditional()
	case p.accept(">"):
		return p.body(p.textNode(atomic, "?>"))
	case p.accept("=") || p.accept("!"):
		return p.body(p.textNode(lookaround, p.src[from:p.pos]))
	case p.accept("<=") || p.accept("<!"):
		return p.lookBehind(p.textNode(lookaround, p.src[from:p.pos]))
	}
	return p.flagGroup(startsPattern)
}

// body reads up to the closing parenthesis, and makes the result the operand of n.
func (p *parser) body(n *node) (*node, error) {
	inner, err := p.alternation()
	if err != nil {
		return nil, err
	}
	if !p.accept(")") {
		return nil, errors.New("missing )")
	}
	n.subs = []*node{inner}
	return n, nil
}

// capture reads the rest of a capturing group.
func (p *parser) capture() (*node, error) {
	p.groups = append(p.groups, nil)
	n := p.node(capture)
	n.group = len(p.groups)
	if _, err := p.body(n); err != nil {
		return nil, err
	}
	// The group's width in characters is stored in n.min, because back-references to it have that width too.
	if width, fixed := n.width(p.groups); fixed {
		n.min = width
	} else {
		n.min = -1
	}
	p.groups[n.group-1] = n
	return n, nil
}

// namedCapture reads the rest of (?P<name>...).
func (p *parser) namedCapture() (*node, error) {
	name, err := p.until(">")
	switch {
	case err != nil:
		return nil, err
	case !isIdentifier(name):
		return nil, fmt.Errorf("%q cannot be the name of a group", name)
	case p.names[name] != 0:
		return nil, fmt.Errorf("two groups are named %q", name)
	case p.names == nil:
		p.names = map[string]int{}
	}
	p.names[name] = len(p.groups) + 1
	return p.capture()
}

func isIdentifier(s string) bool {
	for i, r := range s {
		if r != '_' && !unicode.IsLetter(r) && (i == 0 || !unicode.IsDigit(r)) {
			return false
		}
	}
	return s != ""
}

// reference returns a back-reference to the group with the given number.
func (p *parser) reference(number int) (*node, error) {
	switch {
	case number > len(p.groups):
		return nil, fmt.Errorf("there is no group %d", number)
	case p.groups[number-1] == nil:
		return nil, fmt.Errorf("group %d is used inside itself", number)
	case p.lookBehindGroup > 0 && number >= p.lookBehindGroup:
		return nil, fmt.Errorf("group %d is used in the look-behind that defines it", number)
	}
	n := p.node(backref)
	n.group = number
	return n, nil
}

// lookBehind reads the body of the look-behind n, which Python requires to have a fixed
// width.
func (p *parser) lookBehind(n *node) (*node, error) {
	if p.lookBehindGroup == 0 {
		p.lookBehindGroup = len(p.groups) + 1
		defer func() { p.lookBehindGroup = 0 }()
	}
	if _, err := p.body(n); err != nil {
		return nil, err
	}
	if _, fixed := n.subs[0].width(p.groups); !fixed {
		return nil, errors.New("a look-behind needs a fixed width")
	}
	return n, nil
}

// conditional reads the rest of (?(GROUP)yes|no).
func (p *parser) conditional() (*node, error) {
	name, err := p.until(")")
	if err != nil {
		return nil, err
	}
	n := p.node(conditional)
	n.group = p.names[name]
	if n.group == 0 {
		n.group, err = strconv.Atoi(name)
		if err != nil || n.group < 1 {
			return nil, fmt.Errorf("there is no group %q", name)
		}
	}
	p.maxCondGroup = max(p.maxCondGroup, n.group)
	if p.lookBehindGroup > 0 {
		// In a look-behind, a condition must pass the same checks as a back-reference. The node is not needed.
		if _, err := p.reference(n.group); err != nil {
			return nil, err
		}
	}
	n.subs = []*node{nil, p.node(concat)} // The second branch is empty by default.
	n.subs[0], err = p.sequence(false)    // A branch never starts the pattern.
	if err == nil && p.accept("|") {
		n.subs[1], err = p.sequence(false)
	}
	if err == nil && !p.accept(")") {
		err = errors.New("a condition needs one or two branches and a )")
	}
	return n, err
}

// flagGroup reads the rest of (?FLAGS), (?FLAGS-FLAGS:...) or (?:...).
func (p *parser) flagGroup(startsPattern bool) (*node, error) {
	letters := func(set string) (f flags) {
		for _, c := range []byte(p.take(set, math.MaxInt)) {
			f |= flagLetters[c]
		}
		return f
	}
	from := p.pos
	on := letters("aimsux")
	var off flags
	const encodings = asciiOnly | unicodeMatch
	if on != 0 && p.accept(")") {
		p.flags |= on
		if p.flags&encodings == encodings {
			return nil, errors.New("the flags a and u exclude each other")
		}
		if !startsPattern {
			return nil, errors.New("global flags must start the pattern")
		}
		return nil, nil
	}
	if p.accept("-") {
		off = letters("imsx")
	}
	endsInMinus := strings.HasSuffix(p.src[from:p.pos], "-")
	if endsInMinus || !p.accept(":") || on&off != 0 || on&encodings == encodings {
		return nil, fmt.Errorf("unknown extension (?%s", p.src[from:min(p.pos+1, len(p.src))])
	}
	outer := p.flags
	defer func() { p.flags = outer }()
	if on&encodings != 0 {
		p.flags &^= encodings
	}
	p.flags = p.flags&^off | on
	return p.body(p.node(concat))
}
