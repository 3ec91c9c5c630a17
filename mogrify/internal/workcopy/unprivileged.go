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
// range of ids, and can make no device. This file hides that from the image where
// it can, and warns where it cannot.

const nobody = 65534

// standIn returns what to make in place of an inode that this process cannot make.
// A program can move or remove it, or give it another mode or owner, as it would the real one.
func (d *Dir) standIn(s Stat) Stat {
	if !d.uidMap.has(s.UID) {
		s.UID = nobody
	}
	if !d.gidMap.has(s.GID) {
		s.GID = nobody
	}
	const majors, minors = 1 << 12, 1 << 20 // that Linux has
	if s.Kind.IsDevice() && (!d.hasDevices || s.Major >= majors || s.Minor >= minors) {
		s = Stat{Kind: tree.File, Mode: s.Mode, UID: s.UID, GID: s.GID, Time: s.Time, Source: emptyDigest, Xattrs: s.Xattrs}
	}
	return s
}

// doubts returns a warning for each change that may have come out otherwise for root.
func (d *Dir) doubts(c *Changes) (warnings []string) {
	listed := map[string]Stat{}
	var standIns []Stat
	for _, name := range d.listed.Names {
		stat := d.listed.Inodes[name.Inode]
		listed[name.Path] = stat
		if shown := d.standIn(stat); shown.Kind != stat.Kind || shown.UID != stat.UID || shown.GID != stat.GID {
			standIns = append(standIns, shown)
		}
	}
	paths := map[int]string{}
	for _, name := range c.Added {
		paths[name.Inode] = name.Path
	}
	for i, change := range c.Inodes {
		from, to := &change.Old, &change.New
		resembles := func(s Stat) bool {
			return s.Kind == to.Kind && s.Mode == to.Mode && s.UID == to.UID && s.GID == to.GID && s.Time == to.Time && s.Source == to.Source
		}
		doubt := ""
		switch {
		case change.IsNew && slices.ContainsFunc(standIns, resembles):
			doubt = "is a copy of what stands in for a device or for an owner above 65,535, and the image gets it as it is"
		case !change.IsNew && change.Member != "" && from.Mode&^to.Mode&0o6000 != 0 && !d.uidMap.has(math.MaxUint32-1):
			doubt = fmt.Sprintf("goes from mode %04o to %04o; Linux clears the set-id bits when an ordinary user's script writes to a file, and chmod sets them back", from.Mode, to.Mode)
		case slices.ContainsFunc(to.Xattrs, func(x tree.Xattr) bool {
			return isACL(x) && hasXattr(listed[change.OldPath].Xattrs, x.Name) && !hasXattr(from.Xattrs, x.Name)
		}):
			doubt = "has an ACL that the script could not see, and the script's own replaces all of it"
		}
		if doubt != "" {
			warnings = append(warnings, "/"+cmp.Or(paths[i], change.OldPath)+" "+doubt)
		}
	}
	return warnings
}

func isACL(x tree.Xattr) bool { return strings.HasPrefix(x.Name, "system.posix_acl_") }

// An idMap has the ranges of user or group ids that exist in this user namespace.
type idMap []idRange

type idRange struct{ first, count uint32 }

func readIDMap(path string) (m idMap) {
	text, _ := os.ReadFile(path)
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
	return m == nil // a kernel without user namespaces has no map
}
