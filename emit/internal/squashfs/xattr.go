package squashfs

import (
	"fmt"
	"slices"
	"strings"

	"mogrify/transform/tree"
)

// An xattrTable holds each distinct set of xattrs once, and each long value once.
type xattrTable struct {
	pairs  *table // the names and values
	sets   []xattrID
	index  map[string]uint32   // of the sets, by their content
	values map[string]tablePos // where each long value is in pairs
}

// An xattrID locates one set of xattrs, as struct squashfs_xattr_id does.
type xattrID struct {
	at    tablePos
	count uint32
	size  uint32 // of the names, each with a NUL, and the values
}

// namespace returns the type number for the prefix of an xattr's name, or -1 if squashfs has none.
func namespace(name string) int {
	return slices.IndexFunc(xattrNamespaces, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

// indexOf returns the index of the set of n's xattrs, and adds the set if it is new. It calls
// warnOfLoss for each xattr that squashfs cannot hold, and returns invalidIndex if no xattr is left.
func (t *xattrTable) indexOf(n *tree.Node, warnOfLoss func(*tree.Node, string)) uint32 {
	var kept []tree.Xattr
	var key []byte
	for _, x := range n.Xattrs() {
		if !Limits.KeepsXattr(x.Name) {
			warnOfLoss(n,
				fmt.Sprintf("squashfs holds only user, trusted and security xattrs, so %s is left out", x.Name))
			continue
		}
		kept = append(kept, x)
		key = fmt.Appendf(key, "%s\x00%d\x00%s", x.Name, len(x.Value), x.Value)
	}
	if kept == nil {
		return invalidIndex
	}
	if t.index == nil {
		t.index, t.values = map[string]uint32{}, map[string]tablePos{}
	}
	number, ok := t.index[string(key)]
	if !ok {
		number = uint32(len(t.sets))
		t.index[string(key)] = number
		t.add(kept)
	}
	return number
}

// add appends a new set. A long value that is already in the table is stored as a reference.
func (t *xattrTable) add(xattrs []tree.Xattr) {
	set := xattrID{at: t.pairs.pos(), count: uint32(len(xattrs))}
	for _, x := range xattrs {
		set.size += uint32(len(x.Name) + 1 + len(x.Value))
		kind := namespace(x.Name)
		name, value := x.Name[len(xattrNamespaces[kind]):], []byte(x.Value)
		earlier, shared := t.values[x.Value]
		entryType := uint16(kind) | valueIf[uint16](shared, xattrValueOOL)
		t.pairs.add(append(appendUint16s(nil, entryType, uint16(len(name))), name...))
		if shared {
			value = le.AppendUint64(nil, t.pairs.reference(earlier))
		} else if len(value) > 8 { // A reference takes 8 bytes itself.
			t.values[x.Value] = t.pairs.pos()
		}
		t.pairs.add(append(appendUint32s(nil, uint32(len(value))), value...))
	}
	t.sets = append(t.sets, set)
}

// encodeSets returns the entries of the xattr id table.
func (t *xattrTable) encodeSets() (b []byte) {
	for _, set := range t.sets {
		b = appendUint32s(le.AppendUint64(b, t.pairs.reference(set.at)), set.count, set.size)
	}
	return b
}
