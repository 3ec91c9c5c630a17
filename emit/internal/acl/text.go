package acl

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// tagName returns the word for the entry's tag in the text form, or "" for an unknown tag.
func (e entry) tagName() string {
	switch e.Tag {
	case tagUserObj, tagUser:
		return "user"
	case tagGroupObj, tagGroup:
		return "group"
	case tagMask:
		return "mask"
	case tagOther:
		return "other"
	}
	return ""
}

// String returns the text form, with one entry on each line. Users and groups appear as numbers.
func (a ACL) String() string {
	var text strings.Builder
	for _, e := range a {
		qualifier := ""
		if e.hasQualifier() {
			qualifier = strconv.FormatUint(uint64(e.ID), 10)
		}
		read := "-r"[e.Permissions>>2&1]
		write := "-w"[e.Permissions>>1&1]
		execute := "-x"[e.Permissions&1]
		fmt.Fprintf(&text, "%s:%s:%c%c%c\n", e.tagName(), qualifier, read, write, execute)
	}
	return text.String()
}

// Parse parses the text form. It calls lookup for the ID of a user or group that the text
// gives only by name. An entry that is malformed, or for which lookup fails, is left out.
// Parse then returns the first such error together with the remaining entries.
func Parse(text string, lookup func(isGroup bool, name string) (uint32, error)) (a ACL, err error) {
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		for item := range strings.SplitSeq(line, ",") {
			item = strings.TrimSpace(item)
			if item == "" {
				continue
			}
			e, entryErr := parseEntry(item, lookup)
			if entryErr == nil {
				a = append(a, e)
			}
			err = cmp.Or(err, entryErr)
		}
	}
	slices.SortStableFunc(a, func(x, y entry) int { return cmp.Or(cmp.Compare(x.Tag, y.Tag), cmp.Compare(x.ID, y.ID)) })
	return a, err
}

// parseEntry parses TAG:[QUALIFIER]:PERMISSIONS[:ID]. The qualifier is a name or a number.
// Some tar programs add the ID after a name.
func parseEntry(text string, lookup func(isGroup bool, name string) (uint32, error)) (e entry, err error) {
	fields := strings.Split(text, ":")
	if len(fields) == 2 { // Solaris leaves out the empty qualifier, as in other:r--.
		fields = slices.Insert(fields, 1, "")
	}
	tags := map[string]uint16{
		"user": tagUserObj, "u": tagUserObj,
		"group": tagGroupObj, "g": tagGroupObj,
		"mask": tagMask, "m": tagMask,
		"other": tagOther, "o": tagOther,
	}
	e = entry{Tag: tags[fields[0]], ID: undefinedID}
	takesQualifier := e.Tag == tagUserObj || e.Tag == tagGroupObj
	if e.Tag == 0 || len(fields) < 3 || strings.Trim(fields[2], "rwx-") != "" || fields[1] != "" && !takesQualifier {
		return e, fmt.Errorf("%q is not an entry of a POSIX ACL", lexer.Shorten(text))
	}
	qualifier, permissions := fields[1], fields[2]
	for bit, letter := range "xwr" { // The index of each letter is the number of its bit.
		if strings.ContainsRune(permissions, letter) {
			e.Permissions |= 1 << bit
		}
	}
	if qualifier == "" {
		return e, nil
	}
	e.Tag <<= 1 // This turns tagUserObj into tagUser, and tagGroupObj into tagGroup.
	number := qualifier
	if len(fields) > 3 {
		number = fields[3]
	}
	if id, err := strconv.ParseUint(number, 10, 32); err == nil {
		e.ID = uint32(id)
		return e, nil
	}
	e.ID, err = lookup(e.Tag == tagGroup, qualifier)
	return e, err
}
