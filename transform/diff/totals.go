package diff

import (
	"maps"
	"slices"
	"strconv"
	"strings"
)

// A Total is the number of bytes that a directory and its descendants have gained and
// lost.
type Total struct {
	Dir          string
	Gained, Lost int64
}

// String returns the bytes gained, the bytes lost and the directory, separated by tabs.
func (t Total) String() string {
	return "+" + strconv.FormatInt(t.Gained, 10) + "\t-" + strconv.FormatInt(t.Lost, 10) + "\t" + Quote(t.Dir)
}

// Totals returns a total for each directory in which a size has changed. The totals are
// sorted by path, except that the root comes last. Without changes, the result is nil.
func Totals(changes []Change) []Total {
	if len(changes) == 0 {
		return nil
	}
	root := Total{Dir: "."}
	byDir := map[string]Total{}
	for _, c := range changes {
		root.Gained += c.Gained
		root.Lost += c.Lost
		// Each slash in the path ends the path of a directory that contains the change.
		for i := range len(c.Path) {
			if c.Path[i] == '/' && c.Gained+c.Lost > 0 {
				dir := c.Path[:i]
				t := byDir[dir]
				byDir[dir] = Total{dir, t.Gained + c.Gained, t.Lost + c.Lost}
			}
		}
	}
	totals := slices.SortedFunc(maps.Values(byDir), func(a, b Total) int { return strings.Compare(a.Dir, b.Dir) })
	return append(totals, root)
}
