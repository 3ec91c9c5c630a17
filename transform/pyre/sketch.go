package pyre

import (
	"strings"
	"unicode/utf8"
)

// A sketch is a pattern reduced to the ASCII literals that a match must hold,
// in order, with gaps between them. Text that does not fit the sketch cannot
// match. If the pattern is no more than its sketch, text that fits does match.
type sketch struct {
	pieces []piece
	tail   gap  // after the last piece
	pinned bool // the pattern starts with ^
	closed bool // the pattern ends with $
	exact  bool
}

type piece struct {
	before gap
	text   string
}

// A gap is least bytes if it is not open, and at least as many if it is.
type gap struct {
	least int
	open  bool
}

func sketchOf(tree *node) sketch {
	s := sketch{exact: true, pieces: make([]piece, 0, 2)}
	items := flatten(make([]*node, 0, 8), tree)
	isAssert := func(n *node, which string) bool {
		return n.op == assert && n.text == which && n.flags&multiline == 0
	}
	if len(items) > 0 && isAssert(items[0], "^") {
		s.pinned, items = true, items[1:]
	}
	if len(items) > 0 && isAssert(items[len(items)-1], "$") {
		s.closed, items = true, items[:len(items)-1]
	}
	// What may be left out at an open end has no say in whether a text matches.
	for !s.closed && len(items) > 0 && items[len(items)-1].op == repeat && items[len(items)-1].min == 0 {
		items = items[:len(items)-1]
	}
	for _, n := range items {
		s.add(n)
	}
	return s
}

// flatten appends the items that n matches one after the other.
func flatten(items []*node, n *node) []*node {
	if n.op != concat && n.op != capture {
		return append(items, n)
	}
	for _, sub := range n.subs {
		items = flatten(items, sub)
	}
	return items
}

func (s *sketch) add(n *node) {
	switch {
	case n.op == literal && n.flags&ignoreCase == 0 && n.text[0] < utf8.RuneSelf:
		if s.tail == (gap{}) && len(s.pieces) > 0 {
			s.pieces[len(s.pieces)-1].text += n.text
		} else {
			s.pieces, s.tail = append(s.pieces, piece{s.tail, n.text}), gap{}
		}
	case n.op == repeat && n.subs[0].op == anyChar && n.min <= 1 && n.max < 0 && n.greed != '+':
		s.tail = gap{s.tail.least + n.min, true}
		s.exact = s.exact && s.tail.least <= 1 // two bytes may be one character
	default:
		s.tail.open, s.exact = true, false
	}
}

// try reports whether text fits, and whether that settles if it matches.
func (s *sketch) try(text string, anchored bool) (fits, sure bool) {
	if s.closed && strings.HasSuffix(text, "\n") { // $ also matches before it
		return false, false
	}
	if !s.fits(text, anchored || s.pinned) {
		return false, true
	}
	return true, s.exact && strings.IndexByte(text, '\n') < 0
}

func (s *sketch) fits(text string, anchored bool) bool {
	// Only the first gap can be shut, since pieces that touch are merged. So
	// the earliest place for a piece is the best, but for one that ends the text.
	for i, p := range s.pieces {
		if len(text) < p.before.least {
			return false
		}
		text = text[p.before.least:]
		floats := p.before.open || !anchored
		if i == len(s.pieces)-1 && s.closed && !s.tail.open {
			return strings.HasSuffix(text, p.text) && (floats || len(text) == len(p.text))
		}
		at := 0
		if floats {
			at = strings.Index(text, p.text)
		} else if !strings.HasPrefix(text, p.text) {
			at = -1
		}
		if at < 0 {
			return false
		}
		text = text[at+len(p.text):]
	}
	if s.closed && !s.tail.open && anchored {
		return text == ""
	}
	return len(text) >= s.tail.least
}
