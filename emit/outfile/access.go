package outfile

import (
	"slices"

	"golang.org/x/sys/unix"

	"mogrify/emit/internal/acl"
	"mogrify/emit/internal/host"
	"mogrify/transform/tree"
)

// inheritAccess gives the new file the old one's owner, mode, ACL and other xattrs,
// as far as the user may and the filesystem can. It reports false if someone would
// gain or lose access even so. The bytes must then be copied into the old file.
func (f *File) inheritAccess() (ok bool) {
	var old unix.Stat_t
	var access tree.Inode
	exists := f.old != nil && host.At(f.target, func(e host.Entry) error {
		_ = e.ReadXattrs(&access) // Those that the user cannot read are not the user's to keep.
		return e.Stat(&old)
	}) == nil
	if !exists && !host.Faked() {
		return true
	}
	return host.At(f.temp.Name(), func(e host.Entry) error {
		if !exists {
			_ = e.Chown(host.Owner()) // which pseudo has not seen being made
			return nil
		}
		access.Mode = uint16(old.Mode & 0o777)
		access.UID, access.GID = old.Uid, old.Gid
		return setAccess(e, &access)
	}) == nil
}

func setAccess(e host.Entry, old *tree.Inode) error {
	const unchanged = ^uint32(0)
	if err := e.Chown(old.UID, old.GID); err != nil {
		owner, group, others := old.Mode>>6&7, old.Mode>>3&7, old.Mode&7
		hasACL := old.Attr("xattr."+acl.Access) != ""
		if uid, _ := host.Owner(); uid != old.UID && (owner != others || hasACL) {
			return err
		}
		if err := e.Chown(unchanged, old.GID); err != nil && (group != others || hasACL) {
			return err
		}
	}
	_ = e.RemoveXattr(acl.Access) // which it may have from its directory
	for _, x := range old.Xattrs() {
		// These vouch for the old content, and Linux drops or renews them on any write.
		if slices.Contains([]string{"security.capability", "security.ima", "security.evm"}, x.Name) {
			continue
		}
		if err := e.SetXattr(x); err != nil && x.Name == acl.Access {
			return err
		}
	}
	_ = e.Chmod(uint32(old.Mode)) // FAT, for one, has no modes.
	return nil
}
