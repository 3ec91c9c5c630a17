package glob

import (
	"fmt"
	"strings"

	"mogrify/lexer"
)

// parse returns the items of a pattern, or of one alternative of a group.
func (p *Pattern) parse(text string) (items []item, err error) {
	// Once one group is found to have no ")", the search is skipped for later groups.
	closable := true
	for text != "" {
		r, size := lexer.DecodeRune(text)
		it := item{char: r}
		alternatives, groupLen := cutGroup(text, &closable)
		classLen := classSize(text)
		switch {
		case groupLen > 0:
			it, err = p.parseGroup(text[0], alternatives)
			if err != nil {
				return nil, err
			}
			size = groupLen
		case classLen > 0:
			it = item{op: opClass, class: parseClass(text[1 : classLen-1])}
			size = classLen
		case r == '*':
			it.op = opStar
		case r == '?':
			it.op = opAny
		case r == '\\' && len(text) > 1:
			it.char, size = lexer.DecodeRune(text[1:])
			size++
		}
		items = append(items, it)
		text = text[size:]
	}
	return items, nil
}

// parseGroup parses the alternatives of a group, and counts the group in p.groups.
func (p *Pattern) parseGroup(groupOp byte, alternatives []string) (group item, err error) {
	p.groups++
	if p.groups > maxGroups {
		return group, fmt.Errorf("the pattern has more than the limit of %d groups such as +(a|b)", maxGroups)
	}
	group = item{op: opGroup, groupOp: groupOp, alternatives: make([][]item, len(alternatives))}
	for i := 0; i < len(alternatives) && err == nil; i++ {
		group.alternatives[i], err = p.parse(alternatives[i])
	}
	return group, err
}

// cutGroup returns the alternatives and the size of the group at the start of text. The
// size is 0 if there is no group. If the group is never closed, cutGroup clears
// *closable.
func cutGroup(text string, closable *bool) (alternatives []string, size int) {
	// The shortest group has three bytes, as in "@()".
	if !*closable || len(text) < 3 || text[1] != '(' || strings.IndexByte(groupOps, text[0]) < 0 {
		return nil, 0
	}
	from := 2  // The current alternative starts here.
	depth := 0 // This counts the nested groups that are open.
	for i := 2; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '[':
			i += max(classSize(text[i:])-1, 0)
		case c == '(' && strings.IndexByte(groupOps, text[i-1]) >= 0:
			depth++
		case c == ')' && depth > 0:
			depth--
		case c == ')':
			return append(alternatives, text[from:i]), i + 1
		case c == '|' && depth == 0:
			alternatives = append(alternatives, text[from:i])
			from = i + 1
		}
	}
	*closable = false
	return nil, 0
}
