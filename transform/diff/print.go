package diff

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// String returns the letter A, D or M, the path and the details, with tabs between.
func (c *Change) String() string {
	switch {
	case c.Old == nil:
		return "A\t" + Quote(c.Path)
	case c.New == nil:
		return "D\t" + Quote(c.Path)
	}
	details := make([]string, len(c.Details))
	for i, d := range c.Details {
		details[i] = d.String()
	}
	return "M\t" + Quote(c.Path) + "\t" + strings.Join(details, ", ")
}

func (d Detail) String() string {
	if d.Name == content {
		return content
	}
	return Quote(d.Name) + " " + Quote(cmp.Or(d.Old, "none")) + " -> " + Quote(cmp.Or(d.New, "none"))
}

// Quote returns a path or a value as it is printed in a column. Text that would break the
// line or the column becomes a Go string literal.
func Quote(text string) string {
	if strings.HasPrefix(text, `"`) || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return strconv.Quote(text)
	}
	return text
}

// A Total is the bytes that a directory, with all below it, has gained and lost.
type Total struct {
	Dir          string
	Gained, Lost int64
}

// String returns the bytes and the directory, with tabs between.
func (t Total) String() string {
	return "+" + strconv.FormatInt(t.Gained, 10) + "\t-" + strconv.FormatInt(t.Lost, 10) + "\t" + Quote(t.Dir)
}

// Totals returns one for each directory in which a size has changed, sorted,
// and last the one for the root. It returns none if there is no change.
func Totals(changes []Change) []Total {
	if len(changes) == 0 {
		return nil
	}
	root, byDir := Total{Dir: "."}, map[string]Total{}
	for _, c := range changes {
		root.Gained, root.Lost = root.Gained+c.Gained, root.Lost+c.Lost
		for i := range len(c.Path) {
			if c.Path[i] == '/' && c.Gained+c.Lost > 0 {
				t := byDir[c.Path[:i]]
				byDir[c.Path[:i]] = Total{c.Path[:i], t.Gained + c.Gained, t.Lost + c.Lost}
			}
		}
	}
	return append(slices.SortedFunc(maps.Values(byDir), func(a, b Total) int { return strings.Compare(a.Dir, b.Dir) }), root)
}
