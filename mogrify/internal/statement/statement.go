// Package statement reads the files of mksquashfs that hold one thing on each
// line: actions and pseudo definitions. [Split] joins continued lines, drops
// comments, and remembers where each byte came from.
package statement

import (
	"strings"

	"mogrify/lexer"
)

const blanks = " \t\f\v"

// A Statement is a logical line, without blanks at either end.
type Statement struct {
	Text   string
	pieces []piece
}

// A piece is the part of a statement that one physical line gave.
type piece struct {
	offset int // in the text
	pos    lexer.Position
}

// New returns a statement that stands on one line, as an argument does.
func New(text string, pos lexer.Position) Statement {
	pos.Column = 1
	return Statement{text, []piece{{0, pos}}}
}

// Pos returns the line on which the statement starts.
func (s *Statement) Pos() lexer.Position {
	pos := s.pieces[0].pos
	pos.Column = 0
	return pos
}

// At returns the line and the column of a byte of the text.
func (s *Statement) At(offset int) lexer.Position {
	i := len(s.pieces) - 1
	for s.pieces[i].offset > offset {
		i--
	}
	pos := s.pieces[i].pos
	pos.Column += offset - s.pieces[i].offset
	return pos
}

// Split returns the statements in text, which is from the file name. A line
// that ends in one backslash goes on in the next, even if it is a comment.
func Split(name, text string) (all []Statement, err error) {
	var joined strings.Builder
	var pieces []piece
	finish := func() {
		if text := strings.TrimRight(joined.String(), blanks); text != "" && text[0] != '#' {
			all = append(all, Statement{text, pieces})
		}
		joined.Reset()
		pieces = nil
	}
	for number, line := range lexer.Lines(text) {
		pos := lexer.Position{File: name, Line: number, Column: 1}
		if joined.Len() == 0 {
			trimmed := strings.TrimLeft(line, blanks)
			pos.Column, line, pieces = 1+len(line)-len(trimmed), trimmed, nil
		}
		pieces = append(pieces, piece{joined.Len(), pos})
		line, continued := strings.CutSuffix(strings.TrimRight(line, blanks), `\`)
		if continued && strings.HasSuffix(line, `\`) {
			line, continued = line+`\`, false
		}
		joined.WriteString(line)
		if joined.Len() > lexer.MaxLine {
			return nil, lexer.Position{File: name, Line: number}.Wrap(lexer.ErrLineTooLong)
		}
		if !continued {
			finish()
		}
	}
	finish()
	return all, nil
}
