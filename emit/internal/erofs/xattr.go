package erofs

import (
	"fmt"
	"slices"
	"strings"

	"mogrify/transform/tree"
)

// An xattr is a name with a value, on any number of inodes.
type xattr struct {
	entry  string // encoded as in the image
	uses   int    // how many inodes have it
	shared bool   // whether it is stored outside the inodes, which then refer to it by id
	at     int64  // its offset in the image, if it is shared
}

// sharedXattrs stores an xattr once if several inodes have it.
type sharedXattrs struct {
	byEntry map[string]*xattr
	shared  []*xattr
}

// encodeXattr returns the on-disk entry of x, whose name must start with one of xattrPrefixes.
func encodeXattr(x tree.Xattr) []byte {
	prefix := slices.IndexFunc(xattrPrefixes, func(p string) bool { return p != "" && strings.HasPrefix(x.Name, p) })
	name := x.Name[len(xattrPrefixes[prefix]):]
	// The header has the length of the name, the index of its prefix, and the length of the value.
	p := le.AppendUint16([]byte{byte(len(name)), byte(prefix)}, uint16(len(x.Value)))
	return padded(append(append(p, name...), x.Value...), 4)
}

// add counts the xattrs of n, and returns them. It calls warnOfLoss for each xattr that EROFS cannot hold.
func (t *sharedXattrs) add(n *tree.Node, warnOfLoss func(*tree.Node, string)) (list []*xattr) {
	for _, x := range n.Xattrs() {
		if !keepsXattr(x.Name) {
			const text = "EROFS holds only ACLs and user, trusted and security xattrs, so %s is left out"
			warnOfLoss(n, fmt.Sprintf(text, x.Name))
			continue
		}
		entry := string(encodeXattr(x))
		if t.byEntry == nil {
			t.byEntry = map[string]*xattr{}
		}
		if t.byEntry[entry] == nil {
			t.byEntry[entry] = &xattr{entry: entry}
		}
		t.byEntry[entry].uses++
		list = append(list, t.byEntry[entry])
	}
	return list
}

// splitXattrs returns the xattrs that an inode refers to by id, and those that it holds itself.
func splitXattrs(list []*xattr) (shared, own []*xattr) {
	for _, x := range list {
		if x.uses > 1 && len(shared) < maxShared {
			shared = append(shared, x)
		} else {
			own = append(own, x)
		}
	}
	return shared, own
}

// share marks the xattrs that an inode shares, and returns the size of the inode's xattrs. All
// inodes must have been added first.
func (t *sharedXattrs) share(list []*xattr) (size int64) {
	if list == nil {
		return 0
	}
	shared, own := splitXattrs(list)
	for _, x := range shared {
		if !x.shared {
			x.shared = true
			t.shared = append(t.shared, x)
		}
	}
	for _, x := range own {
		size += int64(len(x.entry))
	}
	return size + xattrHeaderSize + 4*int64(len(shared))
}

// place allocates the shared xattrs, back to back.
func (t *sharedXattrs) place(s *allocator) {
	size := int64(0)
	for _, x := range t.shared {
		x.at = size
		size += int64(len(x.entry))
	}
	if size == 0 {
		return
	}
	start := s.allocSlots(size)
	for _, x := range t.shared {
		x.at += start
	}
}

func (t *sharedXattrs) write(out *output) {
	for _, x := range t.shared {
		out.put(x.at, []byte(x.entry))
	}
}

// appendXattrs appends the xattr area of an inode: a header, the ids of the shared xattrs, and then the
// inode's own xattrs. The shared xattrs must have been placed first.
func appendXattrs(p []byte, list []*xattr) []byte {
	if list == nil {
		return p
	}
	shared, own := splitXattrs(list)
	header := [xattrHeaderSize]byte{sharedCountAt: byte(len(shared))}
	p = append(p, header[:]...)
	for _, x := range shared {
		p = le.AppendUint32(p, uint32(x.at/4)) // An id is an offset in units of 4 bytes.
	}
	for _, x := range own {
		p = append(p, x.entry...)
	}
	return p
}
