package squashfs

import (
	"errors"
	"fmt"
	"slices"

	"mogrify/emit/internal/devnum"
	"mogrify/emit/internal/input"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// An inodeTail is what an inode says beyond what the tree keeps.
type inodeTail struct {
	links, xattrs uint32
	listing       listingPlace
}

// readInode returns the same inode for each name of a file. For a directory, it
// returns where the entries are too.
func (r *reader) readInode(ref uint64) (*tree.Inode, listingPlace, error) {
	if in := r.shared[ref]; in != nil {
		return in, listingPlace{}, nil
	}
	c := r.cursor(r.super.InodeTable, ref)
	kind := c.half()
	in := &tree.Inode{Mode: c.half() & 0o7777, UID: r.id(&c), GID: r.id(&c), Time: int64(c.word())}
	c.word() // its number
	extended := kind > extendedType
	if i := slices.Index(inodeTypes[:], kind-bit[uint16](extended, extendedType)); i > 0 {
		in.Kind = tree.Kind(i)
	} else {
		c.fail(fmt.Errorf("its type %d is not known", kind))
	}

	tail := inodeTail{links: 1, xattrs: absent32}
	switch in.Kind {
	case tree.Dir:
		tail.readDir(&c, extended)
	case tree.File:
		in.Content = r.readFile(&c, &tail, extended)
	default:
		tail.readOther(&c, in, extended)
	}
	if c.err == nil && tail.xattrs != absent32 {
		in.Attrs, c.err = r.readXattrs(tail.xattrs)
	}
	if in.Kind == tree.Dir || tail.links != 1 {
		r.shared[ref] = in
	}
	return in, tail.listing, c.err
}

func (r *reader) id(c *cursor) uint32 {
	place := 4 * int(c.half())
	if place >= len(r.ids) {
		c.fail(errors.New("its owner or group is not in the table"))
		return 0
	}
	return le.Uint32(r.ids[place:])
}

func (t *inodeTail) readDir(c *cursor, extended bool) {
	var block uint32
	var offset uint16
	if extended {
		t.links, t.listing.size, block = c.word(), int64(c.word()), c.word()
		c.word() // the parent
		c.half() // the count of indexes
		offset, t.xattrs = c.half(), c.word()
	} else {
		block, t.links, t.listing.size, offset = c.word(), c.word(), int64(c.half()), c.half()
	}
	t.listing.reference = reference(block, offset)
}

func (t *inodeTail) readOther(c *cursor, in *tree.Inode, extended bool) {
	t.links = c.word()
	switch {
	case in.Kind == tree.Symlink:
		in.Source = c.text(int64(c.word()), 1<<16)
	case in.Kind.IsDevice():
		in.Major, in.Minor = devnum.Decode(c.word())
	}
	if extended {
		t.xattrs = c.word()
	}
}

func (r *reader) readFile(c *cursor, t *inodeTail, extended bool) *tree.Content {
	var f storedFile
	var start, size int64
	if extended {
		start, size = int64(c.long()), int64(c.long())
		c.long() // the bytes in holes
		t.links, f.fragment, f.offset, t.xattrs = c.word(), c.word(), c.word(), c.word()
	} else {
		start, f.fragment, f.offset, size = int64(c.word()), c.word(), c.word(), int64(c.word())
	}
	count, rest := size>>r.super.BlockLog, uint32(size)&(r.super.BlockSize-1)
	switch {
	case size < 0:
		c.fail(errDamaged)
	case rest == 0:
	case f.fragment == absent32:
		count++
	case int64(f.fragment) >= int64(len(r.fragments)) || f.offset > r.super.BlockSize-rest:
		c.fail(errors.New("its fragment is not in the image"))
	default:
		f.tail = rest
		c.fail(r.check(r.fragments[f.fragment]))
		if fragment := r.fragments[f.fragment]; fragment.isHole() || fragment.isPlain() && fragment.size() < int64(f.offset+rest) {
			c.fail(errBlockSize)
		}
	}
	c.fail(r.image.Spend(32 * count))
	for ; count > 0 && c.err == nil; count-- {
		b := storedBlock{start, c.word()}
		c.fail(r.check(b))
		f.blocks, start = append(f.blocks, b), start+b.size()
	}
	r.files = append(r.files, f)
	return tree.NewContent(r.store, int64(len(r.files)-1), size)
}

// check fails for a block that cannot be in the image.
func (r *reader) check(b storedBlock) error {
	switch {
	case b.size() > int64(r.super.BlockSize):
		return errors.New("the size of a block is damaged")
	case !b.isHole() && !r.file.Holds(b.start, b.size()):
		return input.ErrCutShort
	}
	return nil
}

// An xattrReader reads each set once, and its inodes share the result.
type xattrReader struct {
	pairs uint64 // where their table starts
	sets  []byte
	known map[uint32][]lexer.Attr
}

const xattrSetSize = 16

func (r *reader) readXattrSets() error {
	if r.super.XattrTable == absent64 {
		return nil
	}
	const headerSize = 16
	header, err := r.file.Bytes(int64(r.super.XattrTable), headerSize)
	if err == nil {
		r.xattrs.pairs, r.xattrs.known = le.Uint64(header), map[uint32][]lexer.Attr{}
		r.xattrs.sets, err = r.listedTable(r.super.XattrTable+headerSize, xattrSetSize*int64(le.Uint32(header[8:])))
	}
	if err != nil {
		return fmt.Errorf("its table of xattrs: %w", err)
	}
	return nil
}

func (r *reader) readXattrs(number uint32) ([]lexer.Attr, error) {
	x := &r.xattrs
	if attrs, ok := x.known[number]; ok || r.super.XattrTable == absent64 { // as the kernel takes it
		return attrs, nil
	}
	if int64(number) >= int64(len(x.sets)/xattrSetSize) {
		return nil, errors.New("its xattrs are not in the table")
	}
	set := x.sets[xattrSetSize*int(number):]
	c, holder := r.cursor(x.pairs, le.Uint64(set)), new(tree.Inode)
	var xattrs []tree.Xattr
	for count := le.Uint32(set[8:]); count > 0 && c.err == nil; count-- {
		var xattr tree.Xattr
		xattr.Name, xattr.Value = r.readXattr(&c)
		c.fail(r.image.SpendOnXattr(xattr))
		xattrs = append(xattrs, xattr)
	}
	if c.err != nil {
		return nil, fmt.Errorf("its xattrs: %w", c.err)
	}
	input.SetXattrs(holder, xattrs)
	x.known[number] = slices.Clip(holder.Attrs)
	return x.known[number], nil
}

func (r *reader) readXattr(c *cursor) (name, value string) {
	kind := c.half()
	name = c.text(int64(c.half()), maxXattrValue)
	value = c.text(int64(c.word()), maxXattrValue)
	if kind&sharedValue != 0 && len(value) == 8 {
		other := r.cursor(r.xattrs.pairs, le.Uint64([]byte(value)))
		value = other.text(int64(other.word()), maxXattrValue)
		c.fail(other.err)
	} else if kind&sharedValue != 0 {
		c.fail(errDamaged)
	}
	if namespace := int(kind &^ sharedValue); namespace < len(xattrNamespaces) {
		return xattrNamespaces[namespace] + name, value
	}
	c.fail(fmt.Errorf("the namespace %d is not known", kind))
	return "", ""
}
