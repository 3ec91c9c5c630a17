package vfat

import (
	"cmp"
	"strconv"
	"strings"
	"unicode/utf16"

	"mogrify/transform/tree"
)

// A shortName is an 8.3 name: a base of eight bytes and an extension of three, each padded with blanks.
type shortName [11]byte

// padded returns text, cut or padded with blanks to eleven bytes. Labels are stored in this form too.
func padded(text string) shortName {
	s := shortName([]byte("           "))
	copy(s[:], text)
	return s
}

func joinShortName(base, extension string) shortName {
	s := padded(base)
	copy(s[8:], extension)
	return s
}

// An entryName is a file name in the form in which a directory stores it.
type entryName struct {
	short     shortName
	caseFlags byte   // which parts of short are shown in lower case: [lowerBase] and [lowerExtension]
	long      string // "" if short and caseFlags represent the name exactly
}

// isShortChar reports whether every code page has r, and allows it in a short name.
func isShortChar(r rune) bool {
	isAlphanumeric := 'A' <= r && r <= 'Z' || 'a' <= r && r <= 'z' || '0' <= r && r <= '9'
	return isAlphanumeric || strings.ContainsRune("!#$%&'()-@^_`{}~", r)
}

// asShortName returns the stored form of text, if text in upper case is a valid short name.
// A base or an extension in mixed case needs a long name too.
func asShortName(text string) (n entryName, ok bool) {
	base, extension, _ := strings.Cut(text, ".")
	if base == "" || len(base) > 8 || len(extension) > 3 || strings.TrimFunc(base+extension, isShortChar) != "" {
		return n, false
	}
	n.short = joinShortName(strings.ToUpper(base), strings.ToUpper(extension))
	for _, part := range []struct {
		text string
		flag byte
	}{{base, lowerBase}, {extension, lowerExtension}} {
		switch part.text {
		case strings.ToUpper(part.text):
		case strings.ToLower(part.text):
			n.caseFlags |= part.flag
		default:
			return entryName{short: n.short, long: text}, true
		}
	}
	return n, true
}

func utf16Length(text string) (count int) {
	for _, r := range text {
		count += utf16.RuneLen(r)
	}
	return count
}

// slotsFor returns how many slots of a directory a name takes.
func slotsFor(text string) int {
	if n, ok := asShortName(text); ok && n.long == "" {
		return 1
	}
	return 1 + (utf16Length(text)+unitsPerSlot-1)/unitsPerSlot
}

// An aliasGenerator generates the short names for the long names of one directory, such as
// LONGNA~1.TXT. Readers look a name up among the long and the short names alike, so an alias
// must not equal the name of any other entry.
type aliasGenerator struct {
	taken map[shortName]bool
	tried map[aliasSeries]int // how many numbers of each series have been tried, so that none is tried twice
}

// An aliasSeries is the set of aliases that differ only in a numeric tail with a given number of digits.
type aliasSeries struct {
	stem, extension string
	digits          int
}

func newAliasGenerator(dir *tree.Node) *aliasGenerator {
	m := &aliasGenerator{taken: map[shortName]bool{}, tried: map[aliasSeries]int{}}
	for _, child := range dir.Children() {
		if n, ok := asShortName(strings.ToUpper(child.Name())); ok {
			m.taken[n.short] = true
		}
	}
	return m
}

// nameFor returns the stored form of text, with a new alias if text is not a short name.
func (m *aliasGenerator) nameFor(text string) entryName {
	if n, ok := asShortName(text); ok {
		return n
	}
	base, extension := strings.TrimLeft(text, ". "), ""
	if dot := strings.LastIndexByte(base, '.'); dot >= 0 {
		base, extension = base[:dot], base[dot+1:]
	}
	// Six characters of the base leave room for the shortest tail, "~1".
	base, extension = cmp.Or(shorten(base, 6), "_"), shorten(extension, 3)

	// Try the tails ~1 to ~9, then ~10 to ~99, and so on. Each series has 9*lowest numbers,
	// starting at lowest. A directory is full long before the digits run out.
	for digits, lowest := 1, 1; ; digits, lowest = digits+1, lowest*10 {
		s := aliasSeries{base[:min(len(base), 7-digits)], extension, digits}
		for m.tried[s] < 9*lowest {
			short := joinShortName(s.stem+"~"+strconv.Itoa(lowest+m.tried[s]), extension)
			m.tried[s]++
			if !m.taken[short] {
				m.taken[short] = true
				return entryName{short: short, long: text}
			}
		}
	}
}

// shorten converts text to at most size characters that are valid in a short name.
func shorten(text string, size int) string {
	text = strings.Map(func(r rune) rune {
		switch {
		case r == ' ' || r == '.':
			return -1
		case !isShortChar(r):
			return '_'
		}
		return r
	}, text)
	return strings.ToUpper(text[:min(len(text), size)])
}
