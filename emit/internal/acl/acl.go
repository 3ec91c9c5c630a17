// Package acl converts POSIX ACLs between two forms: the xattr value that Linux stores,
// and the text that tar stores. [Decode] and [ACL.Encode] handle the xattr, and [Parse]
// and [ACL.String] handle the text. Start reading at [ACL].
//
// The xattr is defined in the kernel's include/uapi/linux/posix_acl_xattr.h and
// posix_acl.h. The text is described in acl(5).
package acl

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
)

// These are the names of the xattrs that hold ACLs.
const (
	Access  = "system.posix_acl_access"
	Default = "system.posix_acl_default"
)

const (
	xattrVersion = 2 // POSIX_ACL_XATTR_VERSION, which is the whole header
	headerSize   = 4
	entrySize    = 8
	undefinedID  = math.MaxUint32 // ACL_UNDEFINED_ID
)

// The tag of an entry says whom the entry applies to.
const (
	tagUserObj  = 0x01 // the owner of the file
	tagUser     = 0x02 // the user with the entry's ID
	tagGroupObj = 0x04 // the group of the file
	tagGroup    = 0x08 // the group with the entry's ID
	tagMask     = 0x10 // the most that tagUser, tagGroupObj and tagGroup can grant
	tagOther    = 0x20 // everyone else
)

// An ACL is a list of entries in the kernel's order: by tag, and then by ID.
type ACL []entry

// An entry is a struct posix_acl_xattr_entry. The xattr stores it little-endian.
type entry struct {
	Tag         uint16
	Permissions uint16 // 4 for read, 2 for write, 1 for execute
	ID          uint32 // used only with tagUser and tagGroup
}

// Decode parses the value of an xattr. It returns nil if the value is not an ACL.
func Decode(value string) ACL {
	if len(value) < headerSize+entrySize || (len(value)-headerSize)%entrySize != 0 {
		return nil
	}
	if binary.LittleEndian.Uint32([]byte(value)) != xattrVersion {
		return nil
	}
	a := make(ACL, (len(value)-headerSize)/entrySize)
	// This cannot fail, since the length has been checked.
	_, _ = binary.Decode([]byte(value[headerSize:]), binary.LittleEndian, []entry(a))
	if slices.ContainsFunc(a, func(e entry) bool { return e.tagName() == "" }) {
		return nil
	}
	return a
}

// Encode returns the value of the xattr.
func (a ACL) Encode() string {
	// The header is the version, in four bytes. Append cannot fail, since an entry has a fixed size.
	value, _ := binary.Append([]byte{xattrVersion, 0, 0, 0}, binary.LittleEndian, []entry(a))
	return string(value)
}

// Check returns an error if the value of the named xattr is not an ACL, or lacks the entry for the owner, the
// group or others. With such an ACL, Linux answers some users with an I/O error.
func Check(name, value string) error {
	a := Decode(value)
	switch {
	case a == nil:
		return fmt.Errorf("the value of %s is not an ACL", name)
	case a.count(tagUserObj) != 1 || a.count(tagGroupObj) != 1 || a.count(tagOther) != 1:
		return fmt.Errorf("the ACL in %s needs exactly one entry each for the owner, the group and others", name)
	}
	return nil
}

// HasValidMask reports whether the ACL has exactly one mask, or needs none because it names no user or group.
func (a ACL) HasValidMask() bool { return a.count(tagMask) == 1 || a.Minimal() }

func (a ACL) count(tag uint16) (n int) {
	for _, e := range a {
		if e.Tag == tag {
			n++
		}
	}
	return n
}

// Minimal reports whether the permission bits of a mode can express the whole ACL.
func (a ACL) Minimal() bool {
	return !slices.ContainsFunc(a, func(e entry) bool { return e.hasQualifier() || e.Tag == tagMask })
}

// hasQualifier reports whether the entry names a user or a group.
func (e entry) hasQualifier() bool { return e.Tag == tagUser || e.Tag == tagGroup }

// Mode returns the mode that a file has after the ACL is set as its access ACL.
func (a ACL) Mode(mode uint16) uint16 {
	for _, e := range a {
		if shift, inMode := a.modeShift(e); inMode {
			mode &^= 7 << shift
			mode |= (e.Permissions & 7) << shift
		}
	}
	return mode
}

// modeShift returns the position of an entry's permissions in the file's mode, if they
// appear there. The group bits of a mode show the mask if the ACL has a mask.
func (a ACL) modeShift(e entry) (shift int, inMode bool) {
	switch e.Tag {
	case tagUserObj:
		return 6, true
	case tagMask:
		return 3, true
	case tagGroupObj:
		return 3, !slices.ContainsFunc(a, func(e entry) bool { return e.Tag == tagMask })
	}
	return 0, e.Tag == tagOther
}
