package pyre

import (
	"errors"
	"fmt"
	"strings"
)

// class reads what follows a "[". A "]" that comes first is a member of the class.
func (p *parser) class() (*node, error) {
	n := p.node(charClass)
	n.class = &class{negated: p.accept("^")}
	for first := true; first || !p.accept("]"); first = false {
		from := p.pos
		lo, err := p.classItem(n.class)
		hi := lo
		if err == nil && !strings.HasPrefix(p.rest(), "-]") && p.accept("-") {
			hi, err = p.classItem(n.class)
			if err == nil && (lo < 0 || hi < lo) { // A category such as \d gives -1, and cannot bound a range.
				err = fmt.Errorf("bad range %s", p.src[from:p.pos])
			}
		}
		if err != nil {
			return nil, err
		}
		if lo >= 0 {
			n.class.ranges = append(n.class.ranges, runeRange{lo, hi})
		}
	}
	return n, nil
}

// classItem reads one member of a class, and returns it if it is a character. For a
// category such as \d, it adds the category to c and returns -1.
func (p *parser) classItem(c *class) (rune, error) {
	if !p.more() {
		return 0, errors.New("missing ]")
	}
	if !p.accept(`\`) {
		return p.next(), nil
	}
	letter := p.take(categoryLetters, 1)
	if letter != "" {
		c.categories = append(c.categories, letter[0])
		return -1, nil
	}
	return p.escapedRune()
}
