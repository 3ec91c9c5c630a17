package ext4

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// Is reports whether a file that starts with head is an ext2, ext3 or ext4.
func Is(head []byte) bool {
	if len(head) < superblockOffset+superblockSize {
		return false
	}
	// The magic has only two bytes and can occur by chance in compressed data, so the revision is checked too.
	s := head[superblockOffset:]
	return le.Uint16(s[superMagicOffset:]) == superMagic && le.Uint32(s[superRevLevelOffset:]) <= dynamicRev
}

// A reader is the state of [Read].
type reader struct {
	ctx   context.Context
	file  *input.File
	image *input.Image
	store *store

	super     superblock
	features  Features
	seed      uint32 // the initial value of the metadata checksums
	blocks    int64  // the size of the filesystem, in blocks
	blockSize int64  // in bytes, as are the next two
	inodeSize int64
	descSize  int64

	inodeTables map[int64]int64 // the first block of the inode table, for each group read so far
	tableCache  [64]cachedBlock // indexed by the block number modulo the length
	claimed     map[int64]bool  // the directory, extent tree and indirect blocks read so far
	inodes      map[uint32]*tree.Inode
	xattrBlocks map[int64][]xattr
	xattrValues map[uint32]string // by inode number, for the values that have an inode of their own
}

// A cachedBlock is a block of an inode table, which is kept since it holds the adjacent inodes too.
type cachedBlock struct {
	number int64
	data   []byte
}

// newReader reads and checks the superblock of f.
func newReader(ctx context.Context, f *input.File, image *input.Image) (*reader, error) {
	r := &reader{
		ctx: ctx, file: f, image: image, store: &store{loaders: map[int64]*storedLoader{}},
		inodeTables: map[int64]int64{}, claimed: map[int64]bool{}, inodes: map[uint32]*tree.Inode{},
		xattrBlocks: map[int64][]xattr{}, xattrValues: map[uint32]string{},
	}
	for _, step := range []func() error{r.readSuperblock, r.checkFeatures, r.readGeometry} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return r, nil
}

// Read adds the entries of the ext2, ext3 or ext4 in f to an image. Their contents stay in f.
func Read(ctx context.Context, f *input.File, image *input.Image) error {
	r, err := newReader(ctx, f, image)
	if err != nil {
		return err
	}
	image.Filesystem = r.features.kind()
	root, stored, err := r.readEntryInode(rootIno)
	if err == nil {
		err = image.Add(".", root)
	}
	if err != nil {
		return fmt.Errorf("its root: %w", err)
	}
	root.Links = 1 // This makes Image.Place refuse a directory entry that leads back to the root.
	if err := r.readDirectory(image.Root, "", stored); err != nil {
		return err
	}
	return r.recordSettings()
}

func checksumError(what string) error {
	return fmt.Errorf("the checksum of %s is wrong; e2fsck may repair it", what)
}

func damageError(what string) error { return fmt.Errorf("%s is damaged; e2fsck may repair it", what) }

func (r *reader) readSuperblock() error {
	head, err := r.file.Bytes(0, superblockOffset+superblockSize)
	if err != nil {
		return err
	}
	r.store.bootCode = strings.TrimRight(string(head[:superblockOffset]), "\x00")
	raw := head[superblockOffset:]
	s := &r.super
	_, _ = binary.Decode(raw, le, s) // The buffer is long enough.
	// Features packs the three feature fields into one number. Each multiplication shifts a field into its place.
	const mask = 1<<featureBits - 1
	r.features = Features(s.FeatureCompat&mask)*compat | Features(s.FeatureIncompat&mask)*incompat |
		Features(s.FeatureROCompat&mask)*roCompat
	if r.features.has(metadataCsum) && superblockChecksum(raw) != s.Checksum {
		return checksumError("its superblock")
	}
	r.seed = seedOfUUID(s.UUID)
	if r.features.has(csumSeed) {
		r.seed = s.ChecksumSeed
	}
	return nil
}

func (r *reader) checkFeatures() error {
	unknown := r.super.FeatureIncompat &^ readableFeatures.field(incompat)
	switch {
	case r.features.has(needsRecovery):
		const text = "its journal needs recovery, since it is mounted or was not unmounted; run e2fsck on it first"
		return errors.New(text)
	case r.features.has(journalDev):
		return errors.New("it is the external journal of an ext3 or ext4, and holds no files")
	case unknown != 0:
		return fmt.Errorf("it is an ext4 with the unknown features %#x, which cannot be read", unknown)
	case r.super.State&stateErrors != 0:
		r.image.Warn("Linux has found errors in this filesystem; run e2fsck on it")
	}
	return nil
}

func isPowerOfTwoBetween(n, least, most int64) bool { return n >= least && n <= most && n&(n-1) == 0 }

func (r *reader) readGeometry() error {
	const maxLogBlockSize = 6 // for blocks of 64K
	s := &r.super
	if s.LogBlockSize > maxLogBlockSize {
		return damageError("the block size in its superblock")
	}
	r.inodeSize, r.descSize = int64(s.InodeSize), descSize
	if s.RevLevel < dynamicRev {
		r.inodeSize, s.FirstIno = oldInodeSize, firstIno
	}
	if r.features.has(is64bit) {
		r.descSize = int64(s.DescSize)
	} else {
		s.BlocksCountHi, s.RBlocksCountHi = 0, 0
	}
	r.blockSize, r.blocks = 1024<<s.LogBlockSize, s.blocks()
	switch {
	// Linux takes descriptors of up to 1024 bytes. The limit on r.blocks keeps offsets from overflowing.
	case !isPowerOfTwoBetween(r.inodeSize, oldInodeSize, r.blockSize), !isPowerOfTwoBetween(r.descSize, descSize, 1024),
		s.InodesPerGroup == 0, s.BlocksPerGroup == 0, r.blocks <= 0, r.blocks >= 1<<62/r.blockSize:
		return damageError("its superblock")
	case r.blocks*r.blockSize > r.file.Size:
		return fmt.Errorf("it is cut short, at %d of %d bytes", r.file.Size, r.blocks*r.blockSize)
	}
	r.image.After.NoteEnd(r.file, r.blocks*r.blockSize)
	return nil
}

// checkBlocks fails unless a range of blocks lies after the superblock and within the filesystem.
func (r *reader) checkBlocks(first, count int64) error {
	if first <= superblockOffset/r.blockSize || first > r.blocks-count {
		return fmt.Errorf("its block %d lies outside the filesystem", uint64(first))
	}
	return nil
}

func (r *reader) readBlock(number int64) ([]byte, error) {
	if err := context.Cause(r.ctx); err != nil {
		return nil, err
	}
	if err := r.checkBlocks(number, 1); err != nil {
		return nil, err
	}
	return r.file.Bytes(number*r.blockSize, r.blockSize)
}

// claimBlock reads a block that can have only one owner, and fails if the block was claimed
// before. A damaged image therefore cannot make the reader visit the same blocks over and over.
func (r *reader) claimBlock(number int64) ([]byte, error) {
	if r.claimed[number] {
		return nil, fmt.Errorf("its block %d is used twice; e2fsck may repair it", number)
	}
	r.claimed[number] = true
	const claimSize = 32 // about the memory of an entry in r.claimed, in bytes
	if err := r.image.Charge(claimSize); err != nil {
		return nil, err
	}
	return r.readBlock(number)
}

// hasSuperblock reports whether a group starts with the superblock or a backup of it.
func (r *reader) hasSuperblock(group int64) bool {
	switch {
	case group == 0:
		return true
	case r.features.has(sparseSuper2):
		return slices.Contains(r.super.BackupBgs[:], uint32(group))
	}
	g := geometry{features: r.features}
	return g.hasSuperblock(group)
}

// descriptorBlock returns the block that holds the descriptor of a group.
func (r *reader) descriptorBlock(group int64) int64 {
	perBlock := r.blockSize / r.descSize
	index := group / perBlock
	if !r.features.has(metaBg) || index < int64(r.super.FirstMetaBg) || index == 0 {
		return superblockOffset/r.blockSize + 1 + index
	}
	// With meta_bg, each block of descriptors lies in the first group that it describes.
	first := index * perBlock
	block := int64(r.super.FirstDataBlock) + first*int64(r.super.BlocksPerGroup)
	if r.hasSuperblock(first) {
		block++
	}
	return block
}

// readDescriptor reads the descriptor of a group, and checks its checksum.
func (r *reader) readDescriptor(group int64) (d groupDescriptor, _ error) {
	block, err := r.readBlock(r.descriptorBlock(group))
	if err != nil {
		return d, err
	}
	raw := block[group*r.descSize%r.blockSize:][:r.descSize]
	var padded [descSize64]byte // A descriptor of 32 bytes lacks the high halves of the fields, which stay zero.
	copy(padded[:], raw)
	_, _ = binary.Decode(padded[:], le, &d)   // The buffer is long enough.
	le.PutUint16(raw[descChecksumOffset:], 0) // The checksum is computed with its own field zeroed.
	sum := descriptorChecksum(r.features, r.super.UUID, r.seed, uint32(group), raw)
	if r.features.hasGroupChecksums() && sum != d.Checksum {
		return d, checksumError(fmt.Sprint("the descriptor of group ", group))
	}
	return d, nil
}

// joinHalves returns a block number that a descriptor holds in two fields.
func joinHalves(high, low uint32) int64 { return int64(high)<<32 | int64(low) }

// inodeTable returns the first block of a group's inodes. Descriptors are read only
// when they are needed, so the empty groups of a large filesystem cost nothing.
func (r *reader) inodeTable(group int64) (int64, error) {
	if table, ok := r.inodeTables[group]; ok {
		return table, nil
	}
	d, err := r.readDescriptor(group)
	if err != nil {
		return 0, err
	}
	table := joinHalves(d.InodeTableHi, d.InodeTableLo)
	if r.checkBlocks(table, 1) != nil {
		return 0, damageError(fmt.Sprint("the descriptor of group ", group))
	}
	r.inodeTables[group] = table
	return table, nil
}

// inodeBytes returns a copy of an inode as it is in its table, and its offset in the filesystem.
func (r *reader) inodeBytes(number uint32) ([]byte, int64, error) {
	if number == 0 || number > r.super.InodesCount {
		return nil, 0, fmt.Errorf("there is no inode %d", number)
	}
	table, err := r.inodeTable(int64((number - 1) / r.super.InodesPerGroup))
	if err != nil {
		return nil, 0, err
	}
	offset := table*r.blockSize + int64((number-1)%r.super.InodesPerGroup)*r.inodeSize
	block := offset / r.blockSize
	cached := &r.tableCache[block%int64(len(r.tableCache))]
	if cached.number != block {
		data, err := r.readBlock(block)
		if err != nil {
			return nil, 0, err
		}
		*cached = cachedBlock{block, data}
	}
	return slices.Clone(cached.data[offset%r.blockSize:][:r.inodeSize]), offset, nil
}
