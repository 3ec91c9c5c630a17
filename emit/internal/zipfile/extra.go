package zipfile

import (
	"archive/zip"
	"hash/crc32"
	"unicode/utf8"

	"mogrify/transform/tree"
)

// extraField returns the data of the first field in extra that has the given ID and is not empty,
// or nil. Each field is a 16-bit ID, a 16-bit size and the data.
func extraField(extra []byte, id uint16) []byte {
	for len(extra) >= 4 {
		size := int(le.Uint16(extra[2:]))
		field := extra[4:min(4+size, len(extra))]
		if le.Uint16(extra) == id && len(field) > 0 {
			return field
		}
		extra = extra[4+len(field):]
	}
	return nil
}

// unicodePath returns the name in a member's Unicode path field, or "" if there is no valid
// field. The field holds a version, the checksum of the member's ordinary name, and the name in
// UTF-8. A wrong checksum shows that a tool has renamed the member without updating the field.
func unicodePath(m *zip.File) string {
	const version = 1
	const nameAt = 5
	field := extraField(m.Extra, extraUnicodePath)
	if len(field) < nameAt || field[0] != version || le.Uint32(field[1:]) != crc32.ChecksumIEEE([]byte(m.Name)) {
		return ""
	}
	if !utf8.Valid(field[nameAt:]) {
		return ""
	}
	return string(field[nameAt:])
}

// readOwners sets the owner and group of an inode from the extra fields, and reports whether
// they were there. It prefers the newest type of field. The older types hold the IDs only in
// the local header, and not in the central directory.
func readOwners(extra []byte, in *tree.Inode) bool {
	if readUnix3(extraField(extra, extraUnix3), in) {
		return true
	}
	const timesSize = 8 // Two 32-bit times come before the IDs.
	oldFields := []struct {
		id    uint16
		uidAt int
	}{{extraUnix2, 0}, {extraUnix1, timesSize}, {extraPKWAREUnix, timesSize}}
	for _, old := range oldFields {
		field := extraField(extra, old.id)
		if len(field) >= old.uidAt+4 {
			in.UID = uint32(le.Uint16(field[old.uidAt:]))
			in.GID = uint32(le.Uint16(field[old.uidAt+2:]))
			return true
		}
	}
	return false
}

// readUnix3 reads an extraUnix3 field, and reports whether the field is complete. After a version
// byte come the UID and the GID, each preceded by one byte that gives its size.
func readUnix3(field []byte, in *tree.Inode) bool {
	field = field[min(len(field), 1):]
	var ids [2]uint32
	for i := range ids {
		if len(field) == 0 || len(field) <= int(field[0]) {
			return false
		}
		var number [4]byte
		width := int(field[0])
		copy(number[:], field[1:1+width])
		ids[i] = le.Uint32(number[:])
		field = field[1+width:]
	}
	in.UID, in.GID = ids[0], ids[1]
	return true
}

// readXattrs reads an extraXattrs field. For each xattr, the field holds a 16-bit size, the
// name, a 32-bit size and the value.
func readXattrs(field []byte, in *tree.Inode) {
	for len(field) >= 2 {
		nameEnd := 2 + int(le.Uint16(field))
		if nameEnd+4 > len(field) {
			return
		}
		size := le.Uint32(field[nameEnd:])
		rest := field[nameEnd+4:]
		if size > uint32(len(rest)) {
			return
		}
		in.SetXattr(string(field[2:nameEnd]), string(rest[:size]))
		field = rest[size:]
	}
}
