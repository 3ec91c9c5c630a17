package lexer

import (
	"slices"
	"strings"
)

// Suggest returns ` (did you mean "NAME"?)` for the known name that is nearest
// to word, or "" if none is near enough to be what was meant.
func Suggest(word string, known []string) string {
	if len(word) > 100 {
		return ""
	}
	best, least := "", len(word)/2+2
	for _, name := range known {
		d := editDistance(strings.ToLower(word), strings.ToLower(name))
		if d < max(len(word), 2) && d < len(name) && (d < least || d == least && best != "" && name < best) {
			best, least = name, d
		}
	}
	if best == "" {
		return ""
	}
	return ` (did you mean "` + best + `"?)`
}

// Misspelt returns the known name that word is plainly a typo of, or "". It is
// stricter than [Suggest], for places where any word is allowed.
func Misspelt(word string, known ...string) string {
	if slices.Contains(known, word) || word == "" || len(word) > 100 {
		return ""
	}
	for _, name := range known {
		if editDistance(word, name) <= 1+len(name)/10 && word[0] == name[0] {
			return name
		}
	}
	return ""
}

// editDistance counts insertions, deletions, changes and swaps of neighbours.
func editDistance(a, b string) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range old {
		old[j] = j
	}
	for i := range len(a) {
		row[0] = i + 1
		for j := range len(b) {
			change := old[j]
			if a[i] != b[j] {
				change++
			}
			row[j+1] = min(change, old[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
		older, old, row = old, row, older
	}
	return old[len(b)]
}

// Shorten cuts text from the input down to a length that fits in a message.
func Shorten(text string) string {
	const most = 200
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most], "") + "..."
}
