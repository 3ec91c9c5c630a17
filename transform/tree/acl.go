package tree

import (
	"encoding/binary"
	"slices"
	"strings"
)

// accessACL is the extended attribute in which Linux keeps a POSIX access ACL.
const accessACL = "system.posix_acl_access"

// chmodACL returns an access ACL whose permissions agree with mode. Like chmod, it
// changes the entries for the owner, for others, and for the mask. If there is no mask,
// it changes the entry for the owning group instead.
//
// The value has the layout of linux/posix_acl_xattr.h: a 32-bit version, and then entries
// of a 16-bit tag, 16 bits of permissions and a 32-bit ID, all little-endian. A value
// with any other layout is returned unchanged.
func chmodACL(value string, mode uint16) string {
	const (
		headerSize = 4
		entrySize  = 8
	)
	// These are the tags of the entries.
	const (
		owner       = 0x01 // ACL_USER_OBJ
		owningGroup = 0x04 // ACL_GROUP_OBJ
		mask        = 0x10 // ACL_MASK
		other       = 0x20 // ACL_OTHER
	)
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
