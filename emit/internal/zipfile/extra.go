package zipfile

import (
	"archive/zip"
	"hash/crc32"
	"unicode/utf8"

	"mogrify/transform/tree"
)

// The IDs of extra fields (APPNOTE.TXT, 4.5 and 4.6, and Info-ZIP's extrafld.txt).
const (
	extraPKWAREUnix  = 0x000d
	extraUnix1       = 0x5855 // which macOS still writes
	extraUnix2       = 0x7855
	extraUnix3       = 0x7875
	extraUnicodePath = 0x7075
	extraXattrs      = 0x7378
)

// extraField returns the data of the first field with that id, or nil.
func extraField(extra []byte, id uint16) []byte {
	for len(extra) >= 4 {
		field := extra[4:min(4+int(le.Uint16(extra[2:])), len(extra))]
		if le.Uint16(extra) == id && len(field) > 0 {
			return field
		}
		extra = extra[4+len(field):]
	}
	return nil
}

// unicodePath returns the name in UTF-8 that a member has beside its own, or "".
// A checksum that is not that of its own name shows that the member was renamed.
func unicodePath(m *zip.File) string {
	const version, nameAt = 1, 5
	field := extraField(m.Extra, extraUnicodePath)
	if len(field) < nameAt || field[0] != version || le.Uint32(field[1:]) != crc32.ChecksumIEEE([]byte(m.Name)) {
		return ""
	}
	if !utf8.Valid(field[nameAt:]) {
		return ""
	}
	return string(field[nameAt:])
}

// readOwners reports whether the extra fields state an owner and a group. The newest
// field counts. The older ones have their numbers only in the local header.
func readOwners(extra []byte, in *tree.Inode) bool {
	if readUnix3(extraField(extra, extraUnix3), in) {
		return true
	}
	const afterTimes = 8
	for _, old := range []struct {
		id    uint16
		uidAt int
	}{{extraUnix2, 0}, {extraUnix1, afterTimes}, {extraPKWAREUnix, afterTimes}} {
		field := extraField(extra, old.id)
		if len(field) >= old.uidAt+4 {
			in.UID, in.GID = uint32(le.Uint16(field[old.uidAt:])), uint32(le.Uint16(field[old.uidAt+2:]))
			return true
		}
	}
	return false
}

// readUnix3 reads a version, and two numbers that each follow their width.
func readUnix3(field []byte, in *tree.Inode) bool {
	field = field[min(len(field), 1):]
	for _, id := range []*uint32{&in.UID, &in.GID} {
		if len(field) == 0 || len(field) <= int(field[0]) {
			return false
		}
		var number [4]byte
		width := int(field[0])
		copy(number[:], field[1:1+width])
		*id, field = le.Uint32(number[:]), field[1+width:]
	}
	return true
}

// readXattrs reads the field that mksquashfs knows: names that follow a size of
// two bytes, each with a value that follows a size of four.
func readXattrs(field []byte, in *tree.Inode) {
	for len(field) >= 2 {
		nameEnd := 2 + int(le.Uint16(field))
		if nameEnd+4 > len(field) {
			return
		}
		size, rest := le.Uint32(field[nameEnd:]), field[nameEnd+4:]
		if size > uint32(len(rest)) {
			return
		}
		in.SetXattr(string(field[2:nameEnd]), string(rest[:size]))
		field = rest[size:]
	}
}
