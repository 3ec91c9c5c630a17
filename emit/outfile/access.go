package outfile

import (
	"slices"

	"golang.org/x/sys/unix"

	"mogrify/emit/internal/acl"
	"mogrify/emit/internal/host"
	"mogrify/transform/tree"
)

// inheritAccess gives the temporary file the owner, mode, ACL and other xattrs of the old
// file, as far as the user and the filesystem allow. It returns false if someone would
// still gain or lose access. The bytes must then be copied into the old file instead.
func (f *File) inheritAccess() (ok bool) {
	var old unix.Stat_t
	var access tree.Inode
	exists := f.old != nil && host.At(f.target, func(e host.Entry) error {
		_ = e.ReadXattrs(&access) // An xattr that the user cannot read is not kept.
		return e.Stat(&old)
	}) == nil
	// Without an old file there is nothing to inherit. But under a library that fakes owners, such as fakeroot
	// or pseudo, the new file still needs a chown, so that the library records its owner.
	if !exists && !host.Faked() {
		return true
	}
	return host.At(f.temp.Name(), func(e host.Entry) error {
		if !exists {
			// The file was created without the C library, so pseudo has no record of its owner yet.
			_ = e.Chown(host.Owner())
			return nil
		}
		access.Mode = uint16(old.Mode & 0o777)
		access.UID, access.GID = old.Uid, old.Gid
		return setAccess(e, &access)
	}) == nil
}

// setAccess gives e the owner, group, xattrs and mode of the old file. It fails only if it cannot
// set an owner, a group or an ACL that affects who has access.
func setAccess(e host.Entry, old *tree.Inode) error {
	const unchanged = ^uint32(0)
	if err := e.Chown(old.UID, old.GID); err != nil {
		// Failing to keep the owner is harmless if there is no ACL and the mode gives the owner the same
		// permissions as "other". The same goes for the group.
		ownerBits := old.Mode >> 6 & 7
		groupBits := old.Mode >> 3 & 7
		otherBits := old.Mode & 7
		hasACL := old.Attr("xattr."+acl.Access) != ""
		if uid, _ := host.Owner(); uid != old.UID && (ownerBits != otherBits || hasACL) {
			return err
		}
		if err := e.Chown(unchanged, old.GID); err != nil && (groupBits != otherBits || hasACL) {
			return err
		}
	}
	_ = e.RemoveXattr(acl.Access) // The new file may have inherited an ACL from its directory.
	for _, x := range old.Xattrs() {
		// These xattrs are valid only for the old content. Linux drops or renews them on any write.
		if slices.Contains([]string{"security.capability", "security.ima", "security.evm"}, x.Name) {
			continue
		}
		if err := e.SetXattr(x); err != nil && x.Name == acl.Access {
			return err
		}
	}
	_ = e.Chmod(uint32(old.Mode)) // Some filesystems, such as FAT, have no modes.
	return nil
}
