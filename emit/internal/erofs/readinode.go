package erofs

import (
	"errors"
	"fmt"

	"mogrify/emit/internal/devnum"
	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// A storedInode is one that has been read as far as its xattrs.
type storedInode struct {
	head
	at int64
}

// end returns where what follows the xattrs starts.
func (in *storedInode) end() int64 { return in.at + in.length() }

func (r *reader) readHead(number uint64) (*storedInode, error) {
	if number > uint64(r.file.Size/slotSize) {
		return nil, input.ErrCutShort
	}
	at := int64(r.super.InodeBlock)*r.blockSize + int64(number)*slotSize
	p, err := r.bytes(at, compactSize)
	if err == nil && p[0]&1 != 0 {
		p, err = r.bytes(at, extendedSize)
	}
	if err != nil {
		return nil, err
	}
	var fields [extendedSize]byte
	copy(fields[:], p)
	in := &storedInode{decodeHead(&fields), at}
	if !in.extended {
		in.time += r.super.Epoch
	}
	if le.Uint16(p)>>5 != 0 || in.layout > chunked || in.size < 0 || in.size > 1<<62 || in.time == tree.NoTime {
		return nil, errors.New("its inode is damaged, or of an unknown form")
	}
	return in, nil
}

// readInode returns the same inode for each name of a file. For a directory that
// is new, it returns the entries too.
func (r *reader) readInode(number uint64) (in *tree.Inode, listing *content, err error) {
	if in := r.inodes[number]; in != nil {
		return in, nil, nil
	}
	stored, err := r.readHead(number)
	if err != nil {
		return nil, nil, err
	}
	in = &tree.Inode{Kind: tree.Kind(stored.mode >> 12), Mode: stored.mode & 0o7777, UID: stored.uid, GID: stored.gid, Time: stored.time}
	r.inodes[number] = in
	if err := r.readXattrs(stored, in); err != nil {
		return nil, nil, fmt.Errorf("its xattrs: %w", err)
	}
	if in.Kind.IsDevice() {
		in.Major, in.Minor = devnum.Decode(stored.word)
	}
	if in.Kind != tree.File && in.Kind != tree.Dir && in.Kind != tree.Symlink {
		return in, nil, nil
	}
	c, err := r.readContent(stored)
	switch {
	case err != nil:
		return nil, nil, err
	case in.Kind == tree.Dir:
		return in, c, r.image.Spend(c.size)
	case in.Kind == tree.File:
		r.files = append(r.files, c)
		in.Content = tree.NewContent(r.store, int64(len(r.files)-1), c.size)
		return in, nil, nil
	case c.size > 1<<16:
		return nil, nil, errDamaged
	}
	target := make([]byte, c.size)
	err = c.read(target, 0)
	in.Source = string(target)
	return in, nil, err
}

func (r *reader) readPrefixes() error {
	if r.super.Features&featurePrefixes == 0 {
		return nil
	}
	read := r.file.Fill
	if r.packed != nil && r.super.Compatible&hasPlainPrefixes == 0 {
		read = r.packed.read
	}
	at := 4 * int64(r.super.PrefixStart)
	for range r.super.Prefixes {
		entry := make([]byte, 2) // its length, and then a short prefix and what it adds
		err := read(entry, at)
		if err == nil {
			entry = make([]byte, le.Uint16(entry))
			err = read(entry, at+2)
		}
		if err == nil && (len(entry) == 0 || len(entry) > 1+Limits.XattrName || int(entry[0]) >= len(xattrPrefixes)) {
			err = errDamaged
		}
		if err != nil {
			return fmt.Errorf("its prefixes of xattrs: %w", err)
		}
		r.prefixes = append(r.prefixes, xattrPrefixes[entry[0]]+string(entry[1:]))
		at += roundUp(2+int64(len(entry)), 4)
	}
	return nil
}

func (r *reader) readXattrs(stored *storedInode, in *tree.Inode) error {
	if stored.xattrSize == 0 {
		return nil
	}
	at := stored.end() - stored.xattrSize
	header, err := r.bytes(at, xattrHeaderSize)
	if err != nil {
		return err
	}
	sharedEnd := at + xattrHeaderSize + 4*int64(header[sharedCountAt])
	var xattrs []tree.Xattr
	for at += xattrHeaderSize; at < stored.end(); {
		var x tree.Xattr
		if at < sharedEnd {
			x, err = r.readSharedXattr(at)
			at += 4
		} else {
			x, at, err = r.readXattr(at)
		}
		if err == nil {
			err = r.image.SpendOnXattr(x)
		}
		if err != nil {
			return err
		}
		if x.Name != "" { // mkfs.erofs pads with an entry that has no name, which Linux does not list.
			xattrs = append(xattrs, x)
		}
	}
	input.SetXattrs(in, xattrs)
	if at > stored.end() || sharedEnd > stored.end() {
		return errDamaged
	}
	return nil
}

// readSharedXattr reads the entry whose number is at that offset.
func (r *reader) readSharedXattr(at int64) (x tree.Xattr, err error) {
	word, err := r.bytes(at, 4)
	if err != nil {
		return x, err
	}
	number := le.Uint32(word)
	x, known := r.shared[number]
	if !known {
		x, _, err = r.readXattr(int64(r.super.XattrBlock)*r.blockSize + 4*int64(number))
		r.shared[number] = x
	}
	return x, err
}

func (r *reader) readXattr(at int64) (x tree.Xattr, end int64, err error) {
	const headSize = 4
	p, err := r.bytes(at, headSize)
	if err != nil {
		return x, 0, err
	}
	nameSize, prefix, size := int64(p[0]), int(p[1]), int64(p[0])+int64(le.Uint16(p[2:]))
	prefixes := xattrPrefixes
	if prefix&longPrefix != 0 {
		prefixes, prefix = r.prefixes, prefix&^longPrefix
	}
	if prefix >= len(prefixes) {
		return x, 0, fmt.Errorf("the namespace %d is not known", p[1])
	}
	if p, err = r.bytes(at+headSize, size); err != nil {
		return x, 0, err
	}
	return tree.Xattr{Name: prefixes[prefix] + string(p[:nameSize]), Value: string(p[nameSize:])}, at + headSize + roundUp(size, 4), nil
}
