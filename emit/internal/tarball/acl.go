package tarball

import (
	"fmt"
	"os/user"
	"strconv"
	"strings"

	"mogrify/emit/internal/acl"
	"mogrify/emit/internal/input"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// An aclResolver collects the ACLs that a tar has only as text, and converts them to xattrs at
// the end of the tar. The text may have names where an xattr needs IDs. An ID comes from the tar's
// etc/passwd or etc/group, or else from the owners of its members. The host's accounts are the
// last resort, which is needed because GNU tar writes names even under --numeric-owner.
type aclResolver struct {
	texts        []aclText
	accountFiles [2][]byte           // the contents of etc/passwd and etc/group
	owners       [2]map[string]int64 // the IDs of users (0) and of groups (1), by name; -1 if unknown
	user, group  string              // the previous member's owner names, which noteOwners need not record again
}

// An aclText is an ACL that has yet to be converted.
type aclText struct {
	member, xattr, text string // the name of the member, the name of the xattr to set, and the ACL
	inode               *tree.Inode
}

// maxAccountFile is the size of the largest etc/passwd or etc/group that is read.
const maxAccountFile = 1 << 20

// captureAccountFile returns, if h is etc/passwd or etc/group, a function that collects the pieces of the
// member's content in a.accountFiles. For any other member it returns nil.
func (a *aclResolver) captureAccountFile(h *header) func(piece []byte) {
	for i, name := range [...]string{"etc/passwd", "etc/group"} {
		// The test of the suffix only saves cleaning the name of every member.
		if strings.HasSuffix(h.name, name) && input.Clean(h.name) == name && h.size <= maxAccountFile {
			file := &a.accountFiles[i]
			*file = nil
			return func(piece []byte) { *file = append(*file, piece...) }
		}
	}
	return nil
}

// noteOwners records the IDs that a header gives for its user and group names.
func (a *aclResolver) noteOwners(h *header) {
	if a.owners[0] == nil {
		a.owners = [2]map[string]int64{{"root": 0}, {"root": 0}}
	}
	if h.user != a.user || h.group != a.group {
		a.user, a.group = h.user, h.group
		a.owners[0][h.user] = h.uid
		a.owners[1][h.group] = h.gid
	}
}

// noteACLs records the ACLs that a member has as text but not as an xattr.
func (a *aclResolver) noteACLs(h *header, in *tree.Inode, image *input.Image) {
	if h.records[keyACL+"ace"] != "" {
		image.Warn(fmt.Sprintf("member %q: an NFSv4 ACL is left out, since Linux cannot store it", h.name))
	}
	for _, kind := range aclXattrs {
		if text := h.records[keyACL+kind.key]; text != "" && in.Attr("xattr."+kind.xattr) == "" {
			a.texts = append(a.texts, aclText{h.name, kind.xattr, text, in})
		}
	}
}

// finish converts the recorded ACLs, and sets the xattrs and the modes of their inodes.
func (a *aclResolver) finish(image *input.Image) {
	for i, file := range a.accountFiles {
		for line := range strings.Lines(string(file)) { // Both files have lines of NAME:PASSWORD:ID:...
			if fields := strings.Split(line, ":"); len(fields) > 2 {
				if id, err := strconv.ParseUint(fields[2], 10, 32); err == nil {
					a.owners[i][fields[0]] = int64(id)
				}
			}
		}
	}
	lookup := func(isGroup bool, name string) (uint32, error) { return a.lookup(image, isGroup, name) }
	for _, t := range a.texts {
		list, err := acl.Parse(t.text, lookup)
		if err != nil {
			// Warn, but still apply the other entries of the ACL. If the whole ACL were dropped, the owning
			// group would get the permissions of the ACL's mask.
			image.Warn(fmt.Sprintf("member %q: an entry of its ACL is left out: %v", t.member, err))
		}
		if t.xattr == acl.Access && t.inode.Kind != tree.Symlink {
			t.inode.Mode = list.Mode(t.inode.Mode)
		}
		// A valid ACL has at least the entries for the owner, the group and others. An access ACL with only
		// those three needs no xattr, since the mode says the same.
		if len(list) >= 3 && (t.xattr == acl.Default || !list.Minimal()) {
			t.inode.SetXattr(t.xattr, list.Encode())
		}
	}
}

// lookup returns the ID of a user or a group. It asks the host, and warns, only once for each name.
func (a *aclResolver) lookup(image *input.Image, isGroup bool, name string) (uint32, error) {
	owners := a.owners[0]
	if isGroup {
		owners = a.owners[1]
	}
	id, ok := owners[name]
	if !ok {
		id = hostID(isGroup, name)
		owners[name] = id
		if id >= 0 {
			const message = "an ACL names %q, and the archive has no id for that name, so this host's id is used: %d"
			image.Warn(fmt.Sprintf(message, name, id))
		}
	}
	if id < 0 {
		const message = "neither the archive nor this host has a number for %q; tar --xattrs keeps the numbers"
		return 0, fmt.Errorf(message, lexer.Shorten(name))
	}
	return uint32(id), nil
}

// hostID returns the host's ID for a user or a group, or -1 if the host does not know the name.
func hostID(isGroup bool, name string) int64 {
	var number string
	if isGroup {
		if g, err := user.LookupGroup(name); err == nil {
			number = g.Gid
		}
	} else if u, err := user.Lookup(name); err == nil {
		number = u.Uid
	}
	id, err := strconv.ParseUint(number, 10, 32)
	if err != nil {
		return -1
	}
	return int64(id)
}
