// Package acl converts POSIX ACLs between the xattr that Linux keeps and the
// text that tar does.
package acl

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// The names of the xattrs.
const (
	Access  = "system.posix_acl_access"
	Default = "system.posix_acl_default"
)

const (
	version = 2
	noID    = math.MaxUint32

	owner, user, owningGroup, group, mask, other = 0x01, 0x02, 0x04, 0x08, 0x10, 0x20
)

// An ACL has its entries in the kernel's order: by tag, and then by id.
type ACL []entry

// An entry is as the xattr has it, little-endian, after the version.
type entry struct {
	Tag, Permissions uint16
	ID               uint32
}

// Decode reads the value of an xattr. It returns nil if that is no ACL.
func Decode(value string) ACL {
	if len(value) < 12 || len(value)%8 != 4 || binary.LittleEndian.Uint32([]byte(value)) != version {
		return nil
	}
	a := make(ACL, len(value)/8)
	_, _ = binary.Decode([]byte(value[4:]), binary.LittleEndian, []entry(a))
	if slices.ContainsFunc(a, func(e entry) bool { return e.word() == "" }) {
		return nil
	}
	return a
}

// Encode returns the value of the xattr.
func (a ACL) Encode() string {
	value, _ := binary.Append([]byte{version, 0, 0, 0}, binary.LittleEndian, []entry(a))
	return string(value)
}

func (e entry) word() string {
	switch e.Tag {
	case owner, user:
		return "user"
	case owningGroup, group:
		return "group"
	case mask:
		return "mask"
	case other:
		return "other"
	}
	return ""
}

// String returns the text form, with numbers for names.
func (a ACL) String() string {
	var text strings.Builder
	for _, e := range a {
		id := ""
		if e.Tag == user || e.Tag == group {
			id = strconv.FormatUint(uint64(e.ID), 10)
		}
		fmt.Fprintf(&text, "%s:%s:%c%c%c\n", e.word(), id, "-r"[e.Permissions>>2&1], "-w"[e.Permissions>>1&1], "-x"[e.Permissions&1])
	}
	return text.String()
}

// Parse reads the text form. Lookup gives the number of a user or a group that
// the text has only the name of. An entry that it fails for is left out, and
// the first such error is returned with the rest.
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

// parseEntry reads TAG:[NAME]:PERMISSIONS[:ID].
func parseEntry(text string, lookup func(isGroup bool, name string) (uint32, error)) (e entry, err error) {
	fields := strings.Split(text, ":")
	if len(fields) == 2 { // as in Solaris's other:r--
		fields = slices.Insert(fields, 1, "")
	}
	tags := map[string]uint16{"user": owner, "u": owner, "group": owningGroup, "g": owningGroup, "mask": mask, "m": mask, "other": other, "o": other}
	e = entry{Tag: tags[fields[0]], ID: noID}
	if e.Tag == 0 || len(fields) < 3 || strings.Trim(fields[2], "rwx-") != "" || fields[1] != "" && e.Tag >= mask {
		return e, fmt.Errorf("%q is no entry of a POSIX ACL", lexer.Shorten(text))
	}
	for i, letter := range "xwr" {
		if strings.ContainsRune(fields[2], letter) {
			e.Permissions |= 1 << i
		}
	}
	if fields[1] == "" {
		return e, nil
	}
	e.Tag <<= 1 // to the named kind
	number := fields[1]
	if len(fields) > 3 {
		number = fields[3]
	}
	if id, err := strconv.ParseUint(number, 10, 32); err == nil {
		e.ID = uint32(id)
		return e, nil
	}
	e.ID, err = lookup(e.Tag == group, fields[1])
	return e, err
}

// Minimal reports whether the ACL says no more than a mode does.
func (a ACL) Minimal() bool {
	return !slices.ContainsFunc(a, func(e entry) bool { return e.Tag == user || e.Tag == group || e.Tag == mask })
}

// shift returns where in a mode the permissions of an entry show, if they do.
func (a ACL) shift(e entry) (shift int, shows bool) {
	switch e.Tag {
	case owner:
		return 6, true
	case mask:
		return 3, true
	case owningGroup:
		return 3, !slices.ContainsFunc(a, func(e entry) bool { return e.Tag == mask })
	}
	return 0, e.Tag == other
}

// Mode returns mode as setting the access ACL changes it.
func (a ACL) Mode(mode uint16) uint16 {
	for _, e := range a {
		if shift, shows := a.shift(e); shows {
			mode = mode&^(7<<shift) | e.Permissions&7<<shift
		}
	}
	return mode
}
