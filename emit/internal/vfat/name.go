package vfat

import (
	"cmp"
	"strconv"
	"strings"
	"unicode/utf16"

	"mogrify/transform/tree"
)

// A shortName is a base of eight bytes and an extension of three, each filled
// up with blanks.
type shortName [11]byte

func padded(text string) shortName {
	s := shortName([]byte("           "))
	copy(s[:], text)
	return s
}

func joined(base, extension string) shortName {
	s := padded(base)
	copy(s[8:], extension)
	return s
}

// A name is how a directory records one.
type name struct {
	short shortName
	lower byte   // which parts of short are shown in lower case
	long  string // "" if those two say it all
}

// isShort reports whether every code page has r, and allows it in a short name.
func isShort(r rune) bool {
	return 'A' <= r && r <= 'Z' || 'a' <= r && r <= 'z' || '0' <= r && r <= '9' || strings.ContainsRune("!#$%&'()-@^_`{}~", r)
}

// ownName returns the record of text, if in upper case it is a short name.
func ownName(text string) (n name, ok bool) {
	base, extension, _ := strings.Cut(text, ".")
	if base == "" || len(base) > 8 || len(extension) > 3 || strings.TrimFunc(base+extension, isShort) != "" {
		return n, false
	}
	n.short = joined(strings.ToUpper(base), strings.ToUpper(extension))
	for _, part := range []struct {
		text string
		flag byte
	}{{base, lowerBase}, {extension, lowerExtension}} {
		switch part.text {
		case strings.ToUpper(part.text):
		case strings.ToLower(part.text):
			n.lower |= part.flag
		default:
			return name{short: n.short, long: text}, true
		}
	}
	return n, true
}

func units(text string) (count int) {
	for _, r := range text {
		count += utf16.RuneLen(r)
	}
	return count
}

// slotsFor returns how many slots of a directory a name takes.
func slotsFor(text string) int {
	if n, ok := ownName(text); ok && n.long == "" {
		return 1
	}
	return 1 + (units(text)+unitsPerSlot-1)/unitsPerSlot
}

// A namer makes up the short names of one directory. Readers look a name up
// among the long and the short ones alike, so none may be another entry's name.
type namer struct {
	taken map[shortName]bool
	used  map[series]int // how many numbers; so none is tried twice
}

// A series is the short names that differ only in a number of so many digits.
type series struct {
	stem, extension string
	digits          int
}

func newNamer(dir *tree.Node) *namer {
	m := &namer{taken: map[shortName]bool{}, used: map[series]int{}}
	for _, child := range dir.Children() {
		if n, ok := ownName(strings.ToUpper(child.Name())); ok {
			m.taken[n.short] = true
		}
	}
	return m
}

func (m *namer) of(text string) name {
	if n, ok := ownName(text); ok {
		return n
	}
	base, extension := strings.TrimLeft(text, ". "), ""
	if dot := strings.LastIndexByte(base, '.'); dot >= 0 {
		base, extension = base[:dot], base[dot+1:]
	}
	base, extension = cmp.Or(shorten(base, 6), "_"), shorten(extension, 3)

	// A directory is full long before the digits run out.
	for digits, first := 1, 1; ; digits, first = digits+1, first*10 {
		s := series{base[:min(len(base), 7-digits)], extension, digits}
		for m.used[s] < 9*first {
			short := joined(s.stem+"~"+strconv.Itoa(first+m.used[s]), extension)
			m.used[s]++
			if !m.taken[short] {
				m.taken[short] = true
				return name{short: short, long: text}
			}
		}
	}
}

// shorten returns at most size characters that a short name can have for text.
func shorten(text string, size int) string {
	text = strings.Map(func(r rune) rune {
		switch {
		case r == ' ' || r == '.':
			return -1
		case !isShort(r):
			return '_'
		}
		return r
	}, text)
	return strings.ToUpper(text[:min(len(text), size)])
}
