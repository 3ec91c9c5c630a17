package workcopy

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"

	"mogrify/transform/tree"
)

// An ordinary user's scripts run as the root of a user namespace, which has only a
// range of ids, and can make no device. The code here keeps those limits from affecting
// the image where that is possible, and otherwise warns.

// nobody is the user or group of a placeholder whose real id does not exist in the namespace.
const nobody = 65534

// placeholder returns what to write to the directory for an inode. That is the inode itself if
// this process can make it. Otherwise an unmapped owner or group becomes nobody, and a device
// becomes an empty file. A program can move or remove a placeholder, or change its mode or
// owner, and the same then happens to the real inode in the tree.
func (d *Dir) placeholder(s Stat) Stat {
	if !d.uidMap.has(s.UID) {
		s.UID = nobody
	}
	if !d.gidMap.has(s.GID) {
		s.GID = nobody
	}
	// Linux has 12 bits for a major number and 20 bits for a minor number.
	fitsLinux := s.Major < 1<<12 && s.Minor < 1<<20
	if s.Kind.IsDevice() && (!d.canMakeDevices || !fitsLinux) {
		s = Stat{
			Kind: tree.File, Mode: s.Mode, UID: s.UID, GID: s.GID,
			Time: s.Time, Source: emptyDigest, Xattrs: s.Xattrs,
		}
	}
	return s
}

// unprivilegedWarnings returns a warning for each change that might have been different if
// the programs had run as the real root.
func (d *Dir) unprivilegedWarnings(c *Changes) (warnings []string) {
	listed := map[string]Stat{}
	var placeholders []Stat
	for _, name := range d.listing.Names {
		stat := d.listing.Inodes[name.Inode]
		listed[name.Path] = stat
		written := d.placeholder(stat)
		if written.Kind != stat.Kind || written.UID != stat.UID || written.GID != stat.GID {
			placeholders = append(placeholders, written)
		}
	}
	addedPaths := map[int]string{}
	for _, name := range c.Added {
		addedPaths[name.Inode] = name.Path
	}
	// The host maps every id, whereas a sandbox's user namespace maps only a range. So it is enough to
	// test the highest valid id.
	inUserNamespace := !d.uidMap.has(math.MaxUint32 - 1)
	for i, change := range c.Inodes {
		var problem string
		switch {
		case change.IsNew && slices.ContainsFunc(placeholders, change.New.looksLike):
			problem = "is a copy of the placeholder for a device, or for an owner or group " +
				"that this user cannot set, and the image gets the placeholder"
		case inUserNamespace && change.lostSetIDOnWrite():
			const format = "goes from mode %04o to %04o; Linux clears the set-id bits " +
				"when an ordinary user's script writes to a file, and chmod sets them back"
			problem = fmt.Sprintf(format, change.Old.Mode, change.New.Mode)
		case change.replacesHiddenACL(listed[change.OldPath].Xattrs):
			problem = "has an ACL that the script could not see, and the script's own replaces all of it"
		default:
			continue
		}
		warnings = append(warnings, "/"+cmp.Or(addedPaths[i], change.OldPath)+" "+problem)
	}
	return warnings
}

// looksLike reports whether s could be a copy of other, as cp -a makes it.
func (s *Stat) looksLike(other Stat) bool {
	return s.Kind == other.Kind && s.Mode == other.Mode && s.UID == other.UID && s.GID == other.GID &&
		s.Time == other.Time && s.Source == other.Source
}

// lostSetIDOnWrite reports whether an existing file has a new content and has lost a set-id bit.
func (c *InodeChange) lostSetIDOnWrite() bool {
	const setIDBits = 0o6000
	clearedBits := c.Old.Mode &^ c.New.Mode
	hasNewContent := c.Member != ""
	return !c.IsNew && hasNewContent && clearedBits&setIDBits != 0
}

// replacesHiddenACL reports whether a program has set an ACL in place of one that it could not see,
// because the old ACL was in the tree but not in the working copy. treeXattrs are the inode's xattrs in the tree.
func (c *InodeChange) replacesHiddenACL(treeXattrs []tree.Xattr) bool {
	return slices.ContainsFunc(c.New.Xattrs, func(x tree.Xattr) bool {
		isACL := strings.HasPrefix(x.Name, "system.posix_acl_")
		return isACL && hasXattr(treeXattrs, x.Name) && !hasXattr(c.Old.Xattrs, x.Name)
	})
}

// An idMap has the ranges of user or group ids that exist in this user namespace.
type idMap []idRange

// An idRange is a run of ids, numbered as they are inside the namespace.
type idRange struct{ first, count uint32 }

// readIDMap reads a uid_map or a gid_map, as user_namespaces(7) describes them.
func readIDMap(path string) (m idMap) {
	text, _ := os.ReadFile(path) // A missing file gives a nil map, which has every id.
	for line := range strings.Lines(string(text)) {
		var first, outside, count uint32
		if _, err := fmt.Sscan(line, &first, &outside, &count); err == nil {
			m = append(m, idRange{first, count})
		}
	}
	return m
}

func (m idMap) has(id uint32) bool {
	for _, r := range m {
		if id >= r.first && id-r.first < r.count {
			return true
		}
	}
	return m == nil // A kernel without user namespaces has no map, and has every id.
}
