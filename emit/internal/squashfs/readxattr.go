package squashfs

import (
	"errors"
	"fmt"
	"slices"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/limit"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// An xattrReader reads each set of xattrs once. All inodes with that set share the result.
type xattrReader struct {
	pairs uint64                  // the start of the table of names and values
	sets  []byte                  // the xattr id table, with xattrIDSize bytes for each set
	known map[uint32][]lexer.Attr // the sets that have been read, by index
}

// xattrIDSize is the size of struct squashfs_xattr_id, which locates one set.
const xattrIDSize = 16

// readXattrSets reads the xattr id table, if the image has one.
func (r *reader) readXattrSets() error {
	if r.super.XattrIDTable == invalidTable {
		return nil
	}
	const headerSize = 16 // struct squashfs_xattr_id_table: the start of the pairs, and the count of sets
	header, err := r.file.Bytes(int64(r.super.XattrIDTable), headerSize)
	if err == nil {
		r.xattrs.pairs, r.xattrs.known = le.Uint64(header), map[uint32][]lexer.Attr{}
		size := xattrIDSize * int64(le.Uint32(header[8:]))
		r.xattrs.sets, err = r.readIndexedTable(r.super.XattrIDTable+headerSize, size)
	}
	if err != nil {
		return fmt.Errorf("its table of xattrs: %w", err)
	}
	return nil
}

// readXattrs returns the set of xattrs with the given index, as attributes for a [tree.Inode].
func (r *reader) readXattrs(index uint32) ([]lexer.Attr, error) {
	x := &r.xattrs
	// Like the kernel, ignore an inode's xattr index if the image has no xattr table.
	if attrs, ok := x.known[index]; ok || r.super.XattrIDTable == invalidTable {
		return attrs, nil
	}
	if int64(index) >= int64(len(x.sets)/xattrIDSize) {
		return nil, errors.New("its xattrs are not in the table")
	}
	set := x.sets[xattrIDSize*int(index):]
	// A set starts with a reference to its first pair (8 bytes), and the count of its pairs (4 bytes).
	c := r.cursor(x.pairs, le.Uint64(set))
	var xattrs []tree.Xattr
	for count := le.Uint32(set[8:]); count > 0 && c.err == nil; count-- {
		var xattr tree.Xattr
		xattr.Name, xattr.Value = r.readXattr(&c)
		c.fail(r.image.ChargeXattr(xattr)) // This fails only if the image's entries take too much memory.
		xattrs = append(xattrs, xattr)
	}
	if c.err != nil {
		return nil, fmt.Errorf("its xattrs: %w", c.err)
	}
	scratchInode := new(tree.Inode) // This inode serves only to turn the xattrs into attributes.
	input.SetXattrs(scratchInode, xattrs)
	x.known[index] = slices.Clip(scratchInode.Attrs)
	return x.known[index], nil
}

// readXattr reads one name and its value. An out-of-line (OOL) value is a reference of 8 bytes to the
// real value.
func (r *reader) readXattr(c *cursor) (name, value string) {
	kind := c.uint16()
	name = c.text(int64(c.uint16()), limit.LinuxXattrValue)
	value = c.text(int64(c.uint32()), limit.LinuxXattrValue)
	if kind&xattrValueOOL != 0 && len(value) == 8 {
		other := r.cursor(r.xattrs.pairs, le.Uint64([]byte(value)))
		value = other.text(int64(other.uint32()), limit.LinuxXattrValue)
		c.fail(other.err)
	} else if kind&xattrValueOOL != 0 {
		c.fail(errDamaged)
	}
	if namespace := int(kind &^ xattrValueOOL); namespace < len(xattrNamespaces) {
		return xattrNamespaces[namespace] + name, value
	}
	c.fail(fmt.Errorf("the namespace %d is not known", kind))
	return "", ""
}
