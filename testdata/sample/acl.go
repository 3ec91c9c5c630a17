package sample

import (
	"encoding/binary"
	"math/rand/v2"

	"mogrify/transform/tree"
)

// ACL returns the xattr value of a POSIX ACL that agrees with mode, and also lets user read.
func ACL(mode uint16, user uint32) string {
	const noID = 1<<32 - 1
	value := []byte{2, 0, 0, 0}
	for _, e := range [][3]uint32{
		{0x01, uint32(mode >> 6 & 7), noID}, // ACL_USER_OBJ
		{0x02, 4, user},                     // ACL_USER
		{0x04, 5, noID},                     // ACL_GROUP_OBJ
		{0x10, uint32(mode >> 3 & 7), noID}, // ACL_MASK
		{0x20, uint32(mode & 7), noID},      // ACL_OTHER
	} {
		value = binary.LittleEndian.AppendUint32(value, e[0]|e[1]<<16) // the tag and the permissions
		value = binary.LittleEndian.AppendUint32(value, e[2])
	}
	return string(value)
}

// AddACLs gives some files and directories an access ACL, and some directories a default one.
func AddACLs(r *rand.Rand, root *tree.Node) {
	for n := range root.Inodes() {
		if (n.Kind == tree.File || n.Kind == tree.Dir) && r.IntN(5) == 0 {
			n.SetXattr("system.posix_acl_access", ACL(n.Mode, r.Uint32N(2000)))
		}
		if n.Kind == tree.Dir && r.IntN(5) == 0 {
			n.SetXattr("system.posix_acl_default", ACL(0o750, r.Uint32N(2000)))
		}
	}
}
