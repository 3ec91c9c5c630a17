package lexer

import (
	"slices"
	"strings"
)

// Suggest returns ` (did you mean "NAME"?)` for the known name that is nearest to word, or ""
// if no name is near enough. Of two names that are equally near, the first in sort order wins.
func Suggest(word string, known []string) string {
	if len(word) > 100 { // A long word is no typo, and would be slow to compare.
		return ""
	}
	// A name may be at most len(word)/2+1 edits away.
	best, bestDistance := "", len(word)/2+2
	for _, name := range known {
		d := editDistance(strings.ToLower(word), strings.ToLower(name))
		// There must be fewer edits than bytes in the name and in the word, or else unrelated strings would match.
		// As an exception, a word of one byte may have one edit.
		isNear := d < max(len(word), 2) && d < len(name)
		isBest := d < bestDistance || d == bestDistance && best != "" && name < best
		if isNear && isBest {
			best, bestDistance = name, d
		}
	}
	if best == "" {
		return ""
	}
	return ` (did you mean "` + best + `"?)`
}

// Misspelt returns the known name of which word is clearly a typo, or "". Misspelt is
// stricter than [Suggest], since it is meant for places where any word is allowed.
func Misspelt(word string, known ...string) string {
	if slices.Contains(known, word) || word == "" || len(word) > 100 {
		return ""
	}
	for _, name := range known {
		// A typo keeps the first letter. It has one edit, and one more for every ten bytes of the name.
		if editDistance(word, name) <= 1+len(name)/10 && word[0] == name[0] {
			return name
		}
	}
	return ""
}

// editDistance returns how many insertions, deletions, substitutions and swaps of neighbouring
// bytes turn a into b. This is the optimal string alignment distance. A row of its table
// depends only on the two rows above, so three rows are kept.
func editDistance(a, b string) int {
	twoAbove := make([]int, len(b)+1)
	above := make([]int, len(b)+1)
	row := make([]int, len(b)+1)
	for j := range above {
		above[j] = j
	}
	for i := range len(a) {
		row[0] = i + 1
		for j := range len(b) {
			substitution := above[j]
			if a[i] != b[j] {
				substitution++
			}
			row[j+1] = min(substitution, above[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], twoAbove[j-1]+1)
			}
		}
		twoAbove, above, row = above, row, twoAbove
	}
	return above[len(b)]
}
