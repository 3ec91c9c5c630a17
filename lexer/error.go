package lexer

import (
	"fmt"
	"strings"
)

// Wrap returns err as an [*Error] at p. It returns err itself if err is nil or p is the zero Position.
func (p Position) Wrap(err error) error {
	if err == nil || p == (Position{}) {
		return err
	}
	return &Error{Pos: p, Err: err}
}

// Errorf is [fmt.Errorf] followed by [Position.Wrap].
func (p Position) Errorf(format string, args ...any) error {
	return p.Wrap(fmt.Errorf(format, args...))
}

// An Error is a fault in the input, with its place.
type Error struct {
	Pos Position
	Err error
}

func (e *Error) Error() string { return e.Pos.String() + ": " + e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// Shorten cuts text from the input down to a length that fits in a message.
func Shorten(text string) string {
	const maxLength = 200
	if len(text) <= maxLength {
		return text
	}
	return strings.ToValidUTF8(text[:maxLength], "") + "..."
}
