package erofs

import (
	"fmt"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// readPrefixes reads the image's own table of long prefixes of xattr names, if there is one.
func (r *reader) readPrefixes() error {
	if r.super.FeatureIncompat&featureXattrPrefixes == 0 {
		return nil
	}
	read := r.file.Fill
	if r.packed != nil && r.super.FeatureCompat&compatPlainPrefixes == 0 {
		read = r.packed.read
	}
	at := 4 * int64(r.super.PrefixStart)
	for range r.super.PrefixCount {
		// An entry starts with two bytes that give the length of the rest. The rest is one byte with the
		// index of a short prefix, and then the text that follows that prefix.
		entry := make([]byte, 2)
		err := read(entry, at)
		if err == nil {
			entry = make([]byte, le.Uint16(entry))
			err = read(entry, at+2)
		}
		if err == nil && (len(entry) == 0 || len(entry) > 1+Limits.XattrName || int(entry[0]) >= len(xattrPrefixes)) {
			err = errDamaged
		}
		if err != nil {
			return fmt.Errorf("its xattr prefixes: %w", err)
		}
		r.prefixes = append(r.prefixes, xattrPrefixes[entry[0]]+string(entry[1:]))
		at += roundUp(2+int64(len(entry)), 4)
	}
	return nil
}

// readXattrs reads the xattrs that follow the stored inode, and sets them on dest.
func (r *reader) readXattrs(stored *storedInode, dest *tree.Inode) error {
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
			err = r.image.ChargeXattr(x)
		}
		if err != nil {
			return err
		}
		if x.Name != "" { // mkfs.erofs pads with an entry that has no name, which Linux does not list.
			xattrs = append(xattrs, x)
		}
	}
	input.SetXattrs(dest, xattrs)
	if at > stored.end() || sharedEnd > stored.end() {
		return errDamaged
	}
	return nil
}

// readSharedXattr reads the shared entry whose id is at that offset.
func (r *reader) readSharedXattr(at int64) (x tree.Xattr, err error) {
	p, err := r.bytes(at, 4)
	if err != nil {
		return x, err
	}
	id := le.Uint32(p)
	x, known := r.shared[id]
	if !known {
		x, _, err = r.readXattr(int64(r.super.XattrBlock)*r.blockSize + 4*int64(id))
		r.shared[id] = x
	}
	return x, err
}

// readXattr reads the entry at that offset, and also returns the offset after the entry and its padding.
func (r *reader) readXattr(at int64) (x tree.Xattr, end int64, err error) {
	const headSize = 4
	p, err := r.bytes(at, headSize)
	if err != nil {
		return x, 0, err
	}
	nameSize, prefix := int64(p[0]), int(p[1])
	size := nameSize + int64(le.Uint16(p[2:]))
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
	x = tree.Xattr{Name: prefixes[prefix] + string(p[:nameSize]), Value: string(p[nameSize:])}
	return x, at + headSize + roundUp(size, 4), nil
}
