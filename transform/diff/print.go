package diff

import (
	"cmp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// String returns the letter A (added), D (deleted) or M (modified), the path and any
// details, separated by tabs.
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

// String returns the detail in the form "NAME OLD -> NEW", or only "content".
func (d Detail) String() string {
	if d.Name == contentDetail {
		return contentDetail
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
