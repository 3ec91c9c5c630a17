// Package statement splits mksquashfs's action files and pseudo files into logical lines. The
// text of a file goes in, and a [Statement] comes out for each action or definition.
//
// Start reading at [Split], which joins continued lines and drops comments. Each statement
// remembers where its bytes came from, so that an error can name a line and a column.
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
	offset int            // where the piece starts in the statement's text
	pos    lexer.Position // where the piece starts in the file
}

// New returns a statement that is not split from a file, such as a command-line argument.
// Its text starts in the first column of the line that pos gives.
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

// At returns the line and the column of the byte at an offset in s.Text.
func (s *Statement) At(offset int) lexer.Position {
	i := len(s.pieces) - 1
	for s.pieces[i].offset > offset {
		i--
	}
	pos := s.pieces[i].pos
	pos.Column += offset - s.pieces[i].offset
	return pos
}

// Split returns the statements in text, which is the content of the named file. A line that ends
// in a single backslash continues on the next line, even if the line is a comment.
func Split(name, text string) (all []Statement, err error) {
	var joined strings.Builder
	var pieces []piece
	// finish ends the current statement, and keeps it unless it is empty or a comment.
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
			// The statement starts at the first byte that is not a blank.
			trimmed := strings.TrimLeft(line, blanks)
			pos.Column += len(line) - len(trimmed)
			line = trimmed
			pieces = nil
		}
		pieces = append(pieces, piece{joined.Len(), pos})
		line, continued := strings.CutSuffix(strings.TrimRight(line, blanks), `\`)
		if continued && strings.HasSuffix(line, `\`) {
			// Two backslashes are an escaped backslash, and both stay in the text.
			line += `\`
			continued = false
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
