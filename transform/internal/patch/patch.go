// Package patch tells the lines of a patch, which diff writes, from all others.
package patch

import "mogrify/lexer"

// A patch comes in the last stage, so that no rule of the first tree meets it.
// All its lines have one priority, so several patches apply in their order.
const (
	Stage    = "xattrs"
	Priority = "1000"
)

// Is reports whether a line belongs to a patch. Transforms do not reach such a line,
// because it already describes the entry as they would leave it.
func Is(a *lexer.Action) bool { return a.Get("priority") == Priority && a.Get("stage") == Stage }
