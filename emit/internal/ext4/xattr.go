package ext4

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"mogrify/emit/internal/acl"
	"mogrify/transform/tree"
)

// inodeXattrOffset is where the xattrs start in an inode.
const inodeXattrOffset = oldInodeSize + extraIsize

// These tags mark the ACL entries for a named user and a named group. Only such entries have an id on the disk.
const (
	aclUser  = 0x02
	aclGroup = 0x08
)

// xattrPrefixes are the name prefixes that ext4 stores as an index. A prefix that ends in a dot
// is a namespace. The two ACL prefixes are complete names.
var xattrPrefixes = []struct {
	prefix string
	index  uint8
}{{"user.", 1}, {acl.Access, 2}, {acl.Default, 3}, {"trusted.", 4}, {"security.", 6}}

// An xattr is an extended attribute in its on-disk form.
type xattr struct {
	index       uint8
	name, value string // the name is without its prefix
}

// size returns the bytes of its entry, its name and its value.
func (x xattr) size() int { return xattrEntrySize + roundUp(len(x.name), 4) + roundUp(len(x.value), 4) }

// An xattrBlock holds the xattrs that do not fit in an inode. Inodes with equal xattrs share the block.
type xattrBlock struct {
	xattrs   []xattr
	refcount uint32
	slot     int64 // the block's position, which [slotMap.blockOf] turns into a block number
}

// diskXattrs returns the xattrs of n that ext4 can store, in the order in which
// Linux searches a block.
func diskXattrs(n *tree.Node) ([]xattr, error) {
	var all []xattr
	for _, given := range n.Xattrs() {
		x, ok := shortenXattr(given)
		if !ok {
			continue
		}
		if given.Name == acl.Access || given.Name == acl.Default {
			if err := acl.Check(given.Name, given.Value); err != nil {
				return nil, err
			}
			if !acl.Decode(given.Value).HasValidMask() { // Linux would fail to open the file.
				return nil, fmt.Errorf("in ext4, the ACL in %s needs exactly one entry for the mask", given.Name)
			}
			x.value = diskACL(given.Value)
		}
		all = append(all, x)
	}
	slices.SortFunc(all, func(a, b xattr) int {
		return cmp.Or(cmp.Compare(a.index, b.index), cmp.Compare(len(a.name), len(b.name)), cmp.Compare(a.name, b.name))
	})
	return all, nil
}

// divideXattrs returns the xattrs of n that go in its inode, and those that go in a block.
func divideXattrs(n *tree.Node, f Features, blockSize int) (inInode, inBlock []xattr, err error) {
	if !f.has(extAttr) {
		return nil, nil, nil
	}
	all, err := diskXattrs(n)
	if err != nil {
		return nil, nil, err
	}
	room := inodeSize - inodeXattrOffset - xattrMagicSize - xattrEndSize // left in the inode
	used := xattrHeaderSize + xattrEndSize                               // of the block
	for _, x := range all {
		if x.size() <= room {
			inInode = append(inInode, x)
			room -= x.size()
		} else {
			inBlock = append(inBlock, x)
			used += x.size()
		}
	}
	if used > blockSize {
		err = fmt.Errorf("ext4 holds only %d bytes of xattrs for an entry, and these take %d", blockSize, used)
	}
	return inInode, inBlock, err
}

func (p *planner) reportLostXattrs(n *tree.Node) {
	for _, x := range n.Xattrs() {
		if !p.options.Features.has(extAttr) {
			p.options.WarnOfLoss(n, "without the feature ext_attr, ext4 holds no xattrs, so "+x.Name+" is left out")
		} else if _, ok := shortenXattr(x); !ok {
			const text = "ext4 holds only ACLs and user, trusted and security xattrs, so %s is left out"
			p.options.WarnOfLoss(n, fmt.Sprintf(text, x.Name))
		}
	}
}

// shortenXattr replaces the prefix of the name by its index. It returns false if the prefix has no index.
func shortenXattr(x tree.Xattr) (xattr, bool) {
	for _, p := range xattrPrefixes {
		rest, ok := strings.CutPrefix(x.Name, p.prefix)
		if ok && (rest == "" || strings.HasSuffix(p.prefix, ".")) {
			return xattr{p.index, rest, x.Value}, true
		}
	}
	return xattr{}, false
}

// diskACL converts a valid ACL from the format of getxattr(2) to ext4's on-disk format. That
// format has a different version number, and stores an id only for a named user or group.
func diskACL(value string) string {
	const entrySize, sizeWithoutID = 8, 4
	disk := le.AppendUint32(nil, diskACLVersion)
	for entry := range slices.Chunk([]byte(value[aclVersionSize:]), entrySize) {
		if tag := le.Uint16(entry); tag != aclUser && tag != aclGroup {
			entry = entry[:sizeWithoutID]
		}
		disk = append(disk, entry...)
	}
	return string(disk)
}

// planXattrs divides the xattrs of an inode between the inode and a block, and shares that block if possible.
func (p *planner) planXattrs(in *inode) error {
	p.reportLostXattrs(in.node)
	inInode, inBlock, err := divideXattrs(in.node, p.options.Features, p.options.BlockSize)
	in.xattrs = inInode
	if err != nil || inBlock == nil {
		return err
	}
	var key []byte
	for _, x := range inBlock {
		key = fmt.Appendf(key, "%d %d %d %s%s", x.index, len(x.name), len(x.value), x.name, x.value)
	}
	b := p.sharedBlock[string(key)]
	if b == nil || b.refcount == maxXattrRefcount {
		b = &xattrBlock{xattrs: inBlock}
		p.sharedBlock[string(key)] = b
		p.xattrBlocks = append(p.xattrBlocks, b)
	}
	b.refcount++
	in.xattrBlock = b
	return nil
}

// putXattrs puts entries in area from the given offset on, and values at its end. It
// returns the combined hash of the entries, by which Linux finds a block that it can share.
func putXattrs(area []byte, offset int, xattrs []xattr) (hash uint32) {
	end := len(area)
	for _, x := range xattrs {
		value := area[end-roundUp(len(x.value), 4) : end]
		copy(value, x.value)
		end -= len(value)
		entry := xattrEntry{NameLen: uint8(len(x.name)), NameIndex: x.index, ValueSize: uint32(len(x.value))}
		entry.Hash = hashXattr(x.name, value)
		if len(value) > 0 {
			entry.ValueOffs = uint16(end)
		}
		put(area[offset:], &entry)
		copy(area[offset+xattrEntrySize:], x.name)
		offset += xattrEntrySize + roundUp(len(x.name), 4)
		hash = bits.RotateLeft32(hash, 16) ^ entry.Hash
	}
	return hash
}

// hashXattr returns the hash of one entry. The value must be padded to a multiple of four bytes.
func hashXattr(name string, value []byte) (hash uint32) {
	for i := range len(name) {
		hash = bits.RotateLeft32(hash, 5) ^ uint32(name[i])
	}
	for word := range slices.Chunk(value, 4) {
		hash = bits.RotateLeft32(hash, 16) ^ le.Uint32(word)
	}
	return hash
}

func (w *metadataWriter) writeXattrBlock(b *xattrBlock) {
	number := w.blockOf(b.slot)
	block := w.data.block(number)
	hash := putXattrs(block, xattrHeaderSize, b.xattrs)
	put(block, &xattrHeader{Magic: xattrMagic, Refcount: b.refcount, Blocks: 1, Hash: hash})
	if w.features.has(metadataCsum) {
		le.PutUint32(block[xattrChecksumOffset:], xattrBlockChecksum(w.seed, number, block))
	}
}
