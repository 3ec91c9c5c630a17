package limit

import (
	"fmt"
	"math"
	"strings"
	"time"

	"mogrify/transform/tree"
)

// Times is an inclusive range of seconds since 1970. The zero value contains every time, and a
// First of [math.MinInt64] means that there is no lower limit.
type Times struct{ First, Last int64 }

func (r Times) contains(seconds int64) bool {
	return r == Times{} || r.First <= seconds && seconds <= r.Last
}

func (r Times) String() string {
	year := func(seconds int64) int { return time.Unix(seconds, 0).UTC().Year() }
	if r.First == math.MinInt64 {
		return fmt.Sprintf("times up to %d", year(r.Last))
	}
	return fmt.Sprintf("times from %d to %d", year(r.First), year(r.Last))
}

// timeError reports that the time of badNode is out of range, and names the lines that may have set
// that time. An entry without a timestamp inherits the newest time in the tree, so the line of badNode
// need not be the cause.
func (t *Table) timeError(root, badNode *tree.Node) error {
	const maxNamed = 5
	var causes []*tree.Node
	for n := range root.All() {
		if n.Time == badNode.Time && mayStateTime(n) {
			causes = append(causes, n)
		}
	}
	if causes == nil {
		causes = append(causes, badNode)
	}
	var others []string
	for _, n := range causes[1:min(len(causes), maxNamed)] {
		// An entry without a position would leave ": " at the start.
		others = append(others, strings.TrimPrefix(fmt.Sprintf("%s: %q", n.Pos, n.Path()), ": "))
	}
	if len(causes) > maxNamed {
		others = append(others, fmt.Sprintf("and %d more", len(causes)-maxNamed))
	}
	err := t.limitError("%s, not %s", t.Times, tree.FormatTime(badNode.Time))
	if others != nil {
		err = fmt.Errorf("%w (also the time of %s)", err, strings.Join(others, ", "))
	}
	return causes[0].Errorf("%w", err)
}

// mayStateTime reports whether the entry comes from a line, which may have given a timestamp. Any other
// entry, such as a directory that exists only as a parent, is taken to have inherited its time.
func mayStateTime(n *tree.Node) bool { return !n.Implied && n.Pos.File != "" }
