package limit

import (
	"fmt"
	"math"
	"strings"
	"time"

	"mogrify/transform/tree"
)

// Times is a range of seconds since 1970, with both its ends. The zero value
// holds every time, and a First of [math.MinInt64] every early one.
type Times struct{ First, Last int64 }

func (r Times) hold(seconds int64) bool {
	return r == Times{} || r.First <= seconds && seconds <= r.Last
}

func (r Times) String() string {
	year := func(seconds int64) int { return time.Unix(seconds, 0).UTC().Year() }
	if r.First == math.MinInt64 {
		return fmt.Sprintf("times up to %d", year(r.Last))
	}
	return fmt.Sprintf("times from %d to %d", year(r.First), year(r.Last))
}

// timeError looks for the cause of bad's time. An entry without a timestamp has
// the newest time in the tree, so the first entry that has a time need not be
// the one whose line gave it.
func (t *Table) timeError(root, bad *tree.Node) error {
	const mostNamed = 5
	var causes []*tree.Node
	for n := range root.All() {
		if n.Time == bad.Time && mayStateTime(n) {
			causes = append(causes, n)
		}
	}
	if causes == nil {
		causes = append(causes, bad)
	}
	var others []string
	for _, n := range causes[1:min(len(causes), mostNamed)] {
		others = append(others, strings.TrimPrefix(fmt.Sprintf("%s: %q", n.Pos, n.Path()), ": "))
	}
	if len(causes) > mostNamed {
		others = append(others, fmt.Sprintf("and %d more", len(causes)-mostNamed))
	}
	err := t.only("%s, not %s", t.Times, tree.FormatTime(bad.Time))
	if others != nil {
		err = fmt.Errorf("%w (also the time of %s)", err, strings.Join(others, ", "))
	}
	return causes[0].Errorf("%w", err)
}

// mayStateTime is false for an entry that can only have inherited its time.
func mayStateTime(n *tree.Node) bool { return !n.Implied && n.Pos.File != "" }
