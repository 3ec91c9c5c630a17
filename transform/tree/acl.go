package tree

import (
	"encoding/binary"
	"slices"
	"strings"
)

const accessACL = "system.posix_acl_access"

// chmodACL returns an access ACL with the permissions of a mode: those of the
// owner, of the others, and of the mask, or of the owning group if there is no mask.
//
// The value is a version:32, and then entries of tag:16, permissions:16 and id:32,
// all little-endian. Any other value is returned as it is.
func chmodACL(value string, mode uint16) string {
	const headerSize, entrySize = 4, 8
	const owner, owningGroup, mask, other = 0x01, 0x04, 0x10, 0x20
	if !strings.HasPrefix(value, "\x02\x00\x00\x00") || len(value)%entrySize != headerSize {
		return value
	}
	acl := []byte(value)
	byTag := map[uint16][]byte{}
	for entry := range slices.Chunk(acl[headerSize:], entrySize) {
		byTag[binary.LittleEndian.Uint16(entry)] = entry
	}
	groupClass := uint16(mask)
	if byTag[mask] == nil {
		groupClass = owningGroup
	}
	for tag, shift := range map[uint16]int{owner: 6, groupClass: 3, other: 0} {
		if entry := byTag[tag]; entry != nil {
			binary.LittleEndian.PutUint16(entry[2:], mode>>shift&7)
		}
	}
	return string(acl)
}
