package tarball

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"maps"
	"net/url"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"mogrify/emit/internal/acl"
	"mogrify/emit/internal/input"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// aclXattrs are the xattrs by the ends of their keys in text form.
var aclXattrs = [...]struct{ key, xattr string }{{"access", acl.Access}, {"default", acl.Default}}

// xattrRecords returns the records for the xattrs of an inode, or nil. An ACL
// is there twice: GNU tar and bsdtar restore the text, and container tools the xattr.
func xattrRecords(in *tree.Inode) (records map[string]string) {
	for _, x := range in.Xattrs() {
		if records == nil {
			records = map[string]string{}
		}
		for _, kind := range aclXattrs {
			list := acl.Decode(x.Value)
			if x.Name != kind.xattr || list == nil {
				continue
			}
			records[keyACL+kind.key] = list.String()
		}
		// A key ends at "=", so GNU tar escapes that, and the escape.
		records[keyXattr+strings.ReplaceAll(strings.ReplaceAll(x.Name, "%", "%25"), "=", "%3D")] = x.Value
	}
	return records
}

func unescapeKey(key string) string {
	return strings.ReplaceAll(strings.ReplaceAll(key, "%3D", "="), "%25", "%")
}

// literalRecords takes GNU tar's escapes out, since container tools know none.
func literalRecords(records map[string]string, lose func(what string)) map[string]string {
	literal := map[string]string{}
	for key, value := range records {
		key = unescapeKey(key)
		if strings.Contains(key, "=") {
			lose("a layer cannot hold an xattr with = in its name, so that is left out")
		} else {
			literal[key] = value
		}
	}
	return literal
}

func readXattrs(h *header, in *tree.Inode, literal bool) error {
	for _, key := range slices.Sorted(maps.Keys(h.records)) {
		value := h.records[key]
		if name, ok := strings.CutPrefix(key, keyLibarchiveXattr); ok {
			decoded, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(value, "="))
			name, nameErr := url.PathUnescape(name)
			if cmp.Or(err, nameErr) != nil {
				return fmt.Errorf("its pax record %s is badly encoded", lexer.Shorten(key))
			}
			in.SetXattr(name, string(decoded))
		} else if name, ok := strings.CutPrefix(key, keyXattr); ok {
			_, twice := h.records[keyLibarchiveXattr+name] // as bsdtar writes it, with more escapes
			if !literal {
				name = unescapeKey(name)
			}
			if !twice {
				in.SetXattr(name, value)
			}
		} else if key == keySELinux {
			in.SetXattr("security.selinux", value)
		}
	}
	return nil
}

// acls holds the ACLs that a tar has only as text. They wait for its end, since
// the numbers of their names come from its etc/passwd and etc/group, or else
// from the owners of its members. GNU tar writes names even under
// --numeric-owner, so the host's are the last resort.
type acls struct {
	texts       []aclText
	tables      [2][]byte           // those two files
	owners      [2]map[string]int64 // users, and groups
	user, group string              // of the last member
}

type aclText struct {
	member, xattr, text string
	inode               *tree.Inode
}

const maxTable = 1 << 20

// watch returns a function that keeps the content of a member, if it lists names.
func (a *acls) watch(h *header) func(piece []byte) {
	for i, name := range [...]string{"etc/passwd", "etc/group"} {
		if strings.HasSuffix(h.name, name) && input.Clean(h.name) == name && h.size <= maxTable {
			table := &a.tables[i]
			*table = nil
			return func(piece []byte) { *table = append(*table, piece...) }
		}
	}
	return nil
}

func (a *acls) noteOwners(h *header) {
	if a.owners[0] == nil {
		a.owners = [2]map[string]int64{{"root": 0}, {"root": 0}}
	}
	if h.user != a.user || h.group != a.group {
		a.user, a.group = h.user, h.group
		a.owners[0][h.user], a.owners[1][h.group] = h.uid, h.gid
	}
}

func (a *acls) note(h *header, in *tree.Inode, image *input.Image) {
	if h.records[keyACL+"ace"] != "" {
		image.Warn(fmt.Sprintf("member %q: an NFSv4 ACL is left out, since Linux has no place for it", h.name))
	}
	for _, kind := range aclXattrs {
		if text := h.records[keyACL+kind.key]; text != "" && in.Attr("xattr."+kind.xattr) == "" {
			a.texts = append(a.texts, aclText{h.name, kind.xattr, text, in})
		}
	}
}

func (a *acls) finish(image *input.Image) {
	for i, table := range a.tables {
		for line := range strings.Lines(string(table)) {
			if fields := strings.Split(line, ":"); len(fields) > 2 {
				if id, err := strconv.ParseUint(fields[2], 10, 32); err == nil {
					a.owners[i][fields[0]] = int64(id)
				}
			}
		}
	}
	for _, t := range a.texts {
		list, err := acl.Parse(t.text, func(isGroup bool, name string) (uint32, error) { return a.lookup(image, isGroup, name) })
		if err != nil { // the rest still keeps the owning group from the mask's permissions
			image.Warn(fmt.Sprintf("member %q: an entry of its ACL is left out: %v", t.member, err))
		}
		if t.xattr == acl.Access && t.inode.Kind != tree.Symlink {
			t.inode.Mode = list.Mode(t.inode.Mode)
		}
		if len(list) >= 3 && (t.xattr == acl.Default || !list.Minimal()) {
			t.inode.SetXattr(t.xattr, list.Encode())
		}
	}
}

func (a *acls) lookup(image *input.Image, isGroup bool, name string) (uint32, error) {
	owners := a.owners[0]
	if isGroup {
		owners = a.owners[1]
	}
	id, ok := owners[name]
	if !ok {
		id = hostID(isGroup, name)
		owners[name] = id
		if id >= 0 {
			image.Warn(fmt.Sprintf("an ACL names %q, and the archive has no number for that, so this host's is used: %d", name, id))
		}
	}
	if id < 0 {
		return 0, fmt.Errorf("neither the archive nor this host has a number for %q; tar --xattrs keeps the numbers", lexer.Shorten(name))
	}
	return uint32(id), nil
}

// hostID returns -1 for a name that the host does not know.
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
