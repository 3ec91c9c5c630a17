// Package patch defines the stage and the priority that mark the lines of a patch. Package diff
// writes them on each line, and package transform recognises such a line with [Is].
package patch

import "mogrify/lexer"

// A patch is applied in the last stage, so that the rules of the tree being patched do not act
// on its results. All lines of all patches have one priority, so they apply in input order.
const (
	Stage    = "xattrs"
	Priority = "1000"
)

// Is reports whether a line belongs to a patch. Transforms skip such a line, because
// the line already describes the entry as the transforms would leave it.
func Is(a *lexer.Action) bool { return a.Get("priority") == Priority && a.Get("stage") == Stage }
