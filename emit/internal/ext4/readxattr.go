package ext4

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"mogrify/emit/internal/acl"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/limit"
	"mogrify/transform/tree"
)

// readXattrs copies the xattrs of a stored inode to the tree's inode. The xattr system.data goes to s.inlineTail
// instead.
func (r *reader) readXattrs(s *storedInode, in *tree.Inode) error {
	stored, err := r.readXattrBlock(int64(s.FileACLHigh)<<32 | int64(s.FileACLLo))
	if err != nil {
		return err
	}
	if len(s.xattrArea) > xattrMagicSize && le.Uint32(s.xattrArea) == xattrMagic {
		inInode, err := r.parseXattrs(s.xattrArea[xattrMagicSize:], 0)
		if err != nil {
			return err
		}
		stored = slices.Concat(stored, inInode) // The last of equal names wins, and Linux prefers the inode's.
	}
	var xattrs []tree.Xattr
	for _, x := range stored {
		if x.index == systemXattrIndex && x.name == "data" {
			s.inlineTail = []byte(x.value)
			continue
		}
		full, ok := expandXattr(x)
		if !ok {
			const text = "inode %d: the xattr %q is in namespace %d, which Linux does not show, so it is left out"
			r.image.Warn(fmt.Sprintf(text, s.number, x.name, x.index))
			continue
		}
		if full.Name == acl.Access || full.Name == acl.Default {
			if len(x.value) <= aclVersionSize { // To Linux, an ACL without entries is no ACL.
				continue
			}
			full.Value = systemCallACL(x.value)
			if acl.Decode(full.Value) == nil {
				return damageError("its ACL")
			}
		}
		if err := r.image.ChargeXattr(full); err != nil {
			return err
		}
		xattrs = append(xattrs, full)
	}
	input.SetXattrs(in, xattrs)
	return nil
}

// expandXattr replaces the index of an xattr by the prefix of its name, which undoes [shortenXattr].
// It returns false if the index is unknown.
func expandXattr(x xattr) (tree.Xattr, bool) {
	for _, p := range xattrPrefixes {
		if p.index == x.index {
			return tree.Xattr{Name: p.prefix + x.name, Value: x.value}, true
		}
	}
	return tree.Xattr{}, false
}

// systemCallACL converts an ACL from its on-disk format to that of getxattr(2), which undoes [diskACL].
// It returns "" if the value is not an ACL.
func systemCallACL(value string) string {
	const version, shortEntrySize = 2, 4
	disk := []byte(value)
	if le.Uint32(disk) != diskACLVersion {
		return ""
	}
	converted := le.AppendUint32(nil, version)
	for rest := disk[aclVersionSize:]; len(rest) > 0; {
		if len(rest) < shortEntrySize {
			return ""
		}
		tag, id := le.Uint16(rest), uint32(math.MaxUint32) // This id stands for no user or group.
		converted = append(converted, rest[:shortEntrySize]...)
		rest = rest[shortEntrySize:]
		if tag == aclUser || tag == aclGroup {
			if len(rest) < 4 {
				return ""
			}
			id, rest = le.Uint32(rest), rest[4:]
		}
		converted = le.AppendUint32(converted, id)
	}
	return string(converted)
}

// readXattrBlock returns the xattrs in a block, which many inodes may share. Block 0 stands for none.
func (r *reader) readXattrBlock(number int64) ([]xattr, error) {
	if xattrs, ok := r.xattrBlocks[number]; ok || number == 0 {
		return xattrs, nil
	}
	block, err := r.readBlock(number)
	if err != nil {
		return nil, err
	}
	if le.Uint32(block) != xattrMagic {
		return nil, damageError("its block of xattrs")
	}
	want := le.Uint32(block[xattrChecksumOffset:])
	le.PutUint32(block[xattrChecksumOffset:], 0) // The checksum is computed with its own field zeroed.
	if r.features.has(metadataCsum) && xattrBlockChecksum(r.seed, number, block) != want {
		return nil, checksumError("its block of xattrs")
	}
	xattrs, err := r.parseXattrs(block, xattrHeaderSize)
	r.xattrBlocks[number] = xattrs
	return xattrs, err
}

// parseXattrs reads the entries from offset on. The offsets of their values count from the start of area.
func (r *reader) parseXattrs(area []byte, offset int) (xattrs []xattr, _ error) {
	for offset+xattrEndSize <= len(area) && le.Uint32(area[offset:]) != 0 {
		var e xattrEntry
		_, err := binary.Decode(area[offset:], le, &e)
		nameStart := offset + xattrEntrySize
		if err != nil || nameStart+int(e.NameLen) > len(area) {
			return nil, damageError("one of its xattrs")
		}
		x := xattr{index: e.NameIndex, name: string(area[nameStart:][:e.NameLen])}
		switch {
		case e.ValueInum != 0:
			x.value, err = r.readXattrInode(e.ValueInum)
		case e.ValueSize > 0 && int64(e.ValueOffs)+int64(e.ValueSize) <= int64(len(area)):
			x.value = string(area[e.ValueOffs:][:e.ValueSize])
		}
		if err != nil {
			return nil, fmt.Errorf("its xattr %q: %w", x.name, err)
		}
		if int64(len(x.value)) != int64(e.ValueSize) {
			return nil, damageError(fmt.Sprintf("its xattr %q", x.name))
		}
		if err := r.image.Charge(int64(x.size())); err != nil { // Values may overlap in a damaged block.
			return nil, err
		}
		xattrs = append(xattrs, x)
		offset = nameStart + roundUp(int(e.NameLen), 4)
	}
	return xattrs, nil
}

// readXattrInode returns an xattr's value that has an inode of its own, which the feature ea_inode allows.
func (r *reader) readXattrInode(number uint32) (string, error) {
	if value, ok := r.xattrValues[number]; ok {
		return value, nil
	}
	s, err := r.readInode(number)
	if err != nil {
		return "", err
	}
	if s.Flags&eaInodeFlag == 0 || s.size > limit.LinuxXattrValue {
		return "", damageError(fmt.Sprint("inode ", number))
	}
	value, err := r.readAll(s)
	if err != nil {
		return "", err
	}
	if crc32c(r.seed, value) != s.Atime { // Such an inode keeps the checksum of the value in its atime.
		return "", checksumError("the value")
	}
	r.xattrValues[number] = string(value)
	return r.xattrValues[number], nil
}
