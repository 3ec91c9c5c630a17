package lexer

import (
	"fmt"
	"strconv"
	"strings"
)

// A Position is a place in an input. Line and Column count from 1, and are 0
// where they are not known.
type Position struct {
	File         string
	Line, Column int
}

// String returns "file:line:column", without the parts that are not known.
func (p Position) String() string {
	switch {
	case p.Line == 0:
		return p.File
	case p.Column == 0:
		return p.File + ":" + strconv.Itoa(p.Line)
	}
	return fmt.Sprintf("%s:%d:%d", p.File, p.Line, p.Column)
}

// parsePosition is the inverse of [Position.String]. It fails if s has no line number.
func parsePosition(s string) (Position, bool) {
	if s == "" { // This is the common case, since most actions lack the attribute "origin".
		return Position{}, false
	}
	// cutNumber splits "text:N" into text and N. It returns s and 0 if s does not end in a positive number.
	cutNumber := func(s string) (string, int) {
		i := strings.LastIndexByte(s, ':')
		if n, err := strconv.Atoi(s[i+1:]); i > 0 && err == nil && n > 0 {
			return s[:i], n
		}
		return s, 0
	}
	rest, last := cutNumber(s)
	if file, line := cutNumber(rest); line > 0 {
		return Position{file, line, last}, true
	}
	return Position{File: rest, Line: last}, last > 0
}
