package tarball

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"mogrify/emit/internal/acl"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// aclXattrs pairs each ACL's xattr with the suffix of the pax key whose record holds the ACL as text.
var aclXattrs = [...]struct{ key, xattr string }{{"access", acl.Access}, {"default", acl.Default}}

// xattrRecords returns the pax records for the xattrs of an inode, or nil. An ACL is written
// twice: GNU tar and bsdtar restore it from the text, and container tools from the xattr.
func xattrRecords(in *tree.Inode) (records map[string]string) {
	for _, x := range in.Xattrs() {
		if records == nil {
			records = map[string]string{}
		}
		for _, kind := range aclXattrs {
			if x.Name != kind.xattr {
				continue
			}
			if list := acl.Decode(x.Value); list != nil {
				records[keyACL+kind.key] = list.String()
			}
		}
		records[keyXattr+escapeKey(x.Name)] = x.Value
	}
	return records
}

// escapeKey escapes the name of an xattr as GNU tar does, since the key of a pax record ends at "=".
func escapeKey(key string) string {
	return strings.ReplaceAll(strings.ReplaceAll(key, "%", "%25"), "=", "%3D")
}

func unescapeKey(key string) string {
	return strings.ReplaceAll(strings.ReplaceAll(key, "%3D", "="), "%25", "%")
}

// literalRecords returns the records without GNU tar's escapes, which container tools do not decode.
// A key cannot hold an unescaped "=", so such a record is left out, and warnOfLoss is called.
func literalRecords(records map[string]string, warnOfLoss func(what string)) map[string]string {
	literal := map[string]string{}
	for key, value := range records {
		key = unescapeKey(key)
		if strings.Contains(key, "=") {
			warnOfLoss("a layer cannot hold an xattr with = in its name, so the xattr is left out")
		} else {
			literal[key] = value
		}
	}
	return literal
}

// readXattrs sets the xattrs of an inode from the pax records. If literal is set, the keys
// have none of GNU tar's escapes.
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
			// bsdtar writes each xattr under both keys, with more escapes than GNU tar. The LIBARCHIVE record wins.
			_, twice := h.records[keyLibarchiveXattr+name]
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
