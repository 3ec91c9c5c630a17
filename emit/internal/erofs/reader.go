package erofs

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"strconv"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/sparse"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

var errDamaged = errors.New("it is damaged")

// Is reports whether a file that starts with head is an EROFS.
func Is(head []byte) bool {
	return len(head) >= superblockOffset+superblockSize && le.Uint32(head[superblockOffset:]) == magic &&
		bytes.IndexByte(head[superblockOffset:], 0) >= 0 // Text that happens to contain the magic has no NUL.
}

// A reader is the state of [Read].
type reader struct {
	*sourceImage
	ctx   context.Context
	image *input.Image

	super     superblock
	blockSize int64
	pages     [64]page               // the cache of [reader.bytes]
	inodes    map[uint64]*tree.Inode // by nid
	prefixes  []string               // the image's own table of long prefixes of xattr names
	shared    map[uint32]tree.Xattr  // by shared xattr id

	// These fields record how the image was made, for describe.
	usedCodec       string
	largestPcluster int64
	hasFlatHole     bool // a file is one hole, with no chunks
}

// Read adds the entries of the EROFS f to an image. Their contents stay in f.
func Read(ctx context.Context, f *input.File, image *input.Image) error {
	r := &reader{
		sourceImage: &sourceImage{file: f}, ctx: ctx, image: image,
		inodes: map[uint64]*tree.Inode{}, shared: map[uint32]tree.Xattr{},
	}
	for _, step := range []func() error{r.readSuperblock, r.checkFeatures, r.readPacked, r.readPrefixes} {
		if err := step(); err != nil {
			return err
		}
	}
	root, listing, err := r.readInode(uint64(r.super.RootNid))
	if err == nil {
		err = image.Add(".", root)
	}
	if err != nil {
		return fmt.Errorf("its root: %w", err)
	}
	// [input.Image.Place] refuses a directory that already has a link, so no entry can lead back to the root.
	root.Links = 1
	if err := r.readDir(image.Root, "", listing); err != nil {
		return err
	}
	r.describe()
	return nil
}

// UsedRanges returns the bytes that the EROFS in f needs, or nil if its superblock is damaged.
func UsedRanges(f *input.File) []sparse.Range {
	// The image is a dummy, since readSuperblock records in it what lies outside the filesystem.
	r := &reader{sourceImage: &sourceImage{file: f}, image: input.NewImage(0, nil, func(string) {})}
	if r.readSuperblock() != nil || r.checkFeatures() != nil {
		return nil
	}
	return []sparse.Range{{End: int64(r.super.Blocks) * r.blockSize}}
}

func (r *reader) readSuperblock() error {
	s := &r.super
	block, err := r.file.Bytes(superblockOffset, superblockSize)
	if err != nil {
		return err
	}
	_, _ = binary.Decode(block, le, s)     // The block is long enough.
	if s.BlockLog < 9 || s.BlockLog > 16 { // A block has from 512 bytes to 64 KiB.
		return fmt.Errorf("its block size, 2^%d, is damaged", s.BlockLog)
	}
	r.blockSize, r.hasPadding = 1<<s.BlockLog, s.FeatureIncompat&featureZeroPadding != 0
	if size := int64(s.Blocks) << s.BlockLog; size > r.file.Size {
		return fmt.Errorf("it is cut short, at %d of %d bytes", r.file.Size, size)
	}
	r.image.Before.NoteStart(r.file, superblockOffset) // A boot loader may lie before the superblock.
	r.image.After.NoteEnd(r.file, int64(s.Blocks)<<s.BlockLog)
	if s.FeatureCompat&compatChecksum == 0 {
		return nil
	}
	// The checksum covers the rest of the first block. With blocks of 1 KiB or less, the superblock starts
	// a later block, and the checksum covers that block.
	covered := r.blockSize
	if covered > superblockOffset {
		covered -= superblockOffset
	}
	if block, err = r.file.Bytes(superblockOffset, covered); err == nil && checksum(block) != s.Checksum {
		return errors.New("the checksum of its superblock is wrong")
	}
	return err
}

func (r *reader) checkFeatures() error {
	s := &r.super
	unknown := s.FeatureIncompat &^ knownFeatures
	for _, feature := range []struct {
		used bool
		name string
	}{
		// Compressed metadata comes with 48-bit addresses, so it is tested first.
		{s.FeatureIncompat&featureMetabox != 0, "compressed metadata"},
		{s.FeatureIncompat&feature48Bit != 0, "48-bit addresses"},
		{s.FeatureIncompat&featureDeviceTable != 0 && s.ExtraDevices != 0, "extra devices"},
		{unknown != 0, fmt.Sprintf("the unknown features %#x", unknown)},
		{s.FeatureIncompat&featureComprCfgs != 0 && s.ComprAlgs>>len(algorithms) != 0, "an unknown compression"},
		{s.DirectoryLog != 0, "directory blocks of another size"},
	} {
		if feature.used {
			return fmt.Errorf("it is an EROFS with %s, which cannot be read", feature.name)
		}
	}
	return nil
}

// readPacked finds the content of the packed inode, if the image uses one.
func (r *reader) readPacked() error {
	if r.super.PackedNid == 0 || r.super.FeatureIncompat&(featureFragments|featureXattrPrefixes) == 0 {
		return nil
	}
	in, err := r.readDiskInode(r.super.PackedNid)
	if err == nil {
		r.packed, err = r.readContent(in)
	}
	if err != nil {
		return fmt.Errorf("its packed inode: %w", err)
	}
	return nil
}

// describe adds the set lines that make a new image as close to this image as possible, and
// readable by the same kernels.
func (r *reader) describe() {
	if label, _, _ := bytes.Cut(r.super.Label[:], []byte{0}); len(label) > 0 {
		r.image.Set("erofs.label", string(label))
	}
	if id := volume.GUID(r.super.UUID); id != (volume.GUID{}) {
		r.image.Set("erofs.uuid", id.String())
	}
	if r.super.FeatureIncompat&featureComprCfgs != 0 && r.super.ComprAlgs != 0 {
		r.usedCodec = algorithms[bits.Len16(r.super.ComprAlgs)-1].name
	}
	if r.blockSize > blockSize {
		r.image.Set("erofs.fs-block-size", strconv.FormatInt(r.blockSize, 10))
	}
	needs := OldestKernel
	if r.usedCodec != "" {
		// The setting block-size is the size of the largest pcluster, rounded up to a power of two.
		r.image.Set("erofs.block-size", strconv.Itoa(1<<bits.Len64(uint64(max(r.largestPcluster, blockSize)-1))))
		needs = algorithms[algorithmID(r.usedCodec)].since
	}
	r.image.Set("erofs.comp", cmp.Or(r.usedCodec, "none"))
	features := map[uint32]Kernel{
		featureComprCfgs:    bigPclusterSince,
		featureChunkedFile:  chunksSince,
		featureZtailpacking: ztailpackingSince,
		featureFragments:    fragmentsSince,
	}
	for feature, since := range features {
		if r.super.FeatureIncompat&feature != 0 && since.atLeast(needs) {
			needs = since
		}
	}
	// The source has a file that is all hole and is stored without chunks. Any kernel that can read such a file
	// can also read chunks, so the new image may use them.
	if r.hasFlatHole && !needs.atLeast(chunksSince) {
		needs = chunksSince
	}
	// By default, a new image may use fragments, and so needs at least the kernel fragmentsSince; see [Kernel.For].
	// If the source works on an older kernel, set erofs.kernel so that the new image works there too.
	if !needs.atLeast(fragmentsSince) {
		r.image.Set("erofs.kernel", needs.String())
	}
}

// A page is a cached part of the image. The page that was read for one inode probably holds the next inode too.
type page struct {
	at   int64
	data []byte
}

// bytes returns a range of the image, which must not be changed.
func (r *reader) bytes(offset, size int64) ([]byte, error) {
	const pageSize = 16 << 10
	at := offset &^ (pageSize - 1)
	if !r.file.Holds(offset, size) || offset+size > at+pageSize {
		return r.file.Bytes(offset, size)
	}
	p := &r.pages[at/pageSize%int64(len(r.pages))]
	if p.data == nil || p.at != at {
		data, err := r.file.Bytes(at, min(pageSize, r.file.Size-at))
		if err != nil {
			return nil, err
		}
		*p = page{at, data}
	}
	return p.data[offset-at:][:size], nil
}
