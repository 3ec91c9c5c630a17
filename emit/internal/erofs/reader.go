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
	"mogrify/lexer"
	"mogrify/transform/tree"
)

var errDamaged = errors.New("it is damaged")

// Is reports whether a file that starts with head is an EROFS.
func Is(head []byte) bool {
	return len(head) >= superblockAt+superblockSize && le.Uint32(head[superblockAt:]) == magic &&
		bytes.IndexByte(head[superblockAt:], 0) >= 0 // which no text has
}

// A reader is the state of [Read].
type reader struct {
	*store
	ctx   context.Context
	image *input.Image

	super     superblock
	blockSize int64
	pages     [64]page
	inodes    map[uint64]*tree.Inode
	prefixes  []string
	shared    map[uint32]tree.Xattr

	// What the files show of how the image was made.
	usedCodec      string
	largestCluster int64
	hasFlatHole    bool // a file is one hole, with no chunks
}

// Read adds the entries of the EROFS f to an image. Their contents stay in f.
func Read(ctx context.Context, f *input.File, image *input.Image) error {
	r := &reader{store: &store{file: f}, ctx: ctx, image: image, inodes: map[uint64]*tree.Inode{}, shared: map[uint32]tree.Xattr{}}
	for _, step := range []func() error{r.readSuperblock, r.checkFeatures, r.readPacked, r.readPrefixes} {
		if err := step(); err != nil {
			return err
		}
	}
	root, listing, err := r.readInode(uint64(r.super.Root))
	if err == nil {
		err = image.Add(".", root)
	}
	if err != nil {
		return fmt.Errorf("its root: %w", err)
	}
	root.Links = 1
	if err := r.readDir(image.Root, "", listing); err != nil {
		return err
	}
	r.describe()
	return nil
}

// UsedRanges returns the bytes that the EROFS in f needs, or nil if its superblock is damaged.
func UsedRanges(f *input.File) []sparse.Range {
	r := &reader{store: &store{file: f}, image: input.NewImage(0, nil, func(string) {})}
	if r.readSuperblock() != nil || r.checkFeatures() != nil {
		return nil
	}
	return []sparse.Range{{End: int64(r.super.Blocks) * r.blockSize}}
}

func (r *reader) readSuperblock() error {
	s := &r.super
	block, err := r.file.Bytes(superblockAt, superblockSize)
	if err != nil {
		return err
	}
	_, _ = binary.Decode(block, le, s) // it is long enough
	if s.BlockLog < 9 || s.BlockLog > 16 {
		return fmt.Errorf("its block size, 2^%d, is damaged", s.BlockLog)
	}
	r.blockSize, r.hasPadding = 1<<s.BlockLog, s.Features&featurePadding != 0
	if size := int64(s.Blocks) << s.BlockLog; size > r.file.Size {
		return fmt.Errorf("it is cut short, at %d of %d bytes", r.file.Size, size)
	}
	r.image.Before.NoteStart(r.file, superblockAt) // A boot loader may lie there.
	r.image.After.NoteEnd(r.file, int64(s.Blocks)<<s.BlockLog)
	if s.Compatible&hasChecksum == 0 {
		return nil
	}
	covered := r.blockSize
	if covered > superblockAt {
		covered -= superblockAt
	}
	if block, err = r.file.Bytes(superblockAt, covered); err == nil && checksum(block) != s.Checksum {
		return errors.New("the checksum of its superblock is wrong")
	}
	return err
}

func (r *reader) checkFeatures() error {
	s := &r.super
	for _, feature := range []struct {
		used bool
		name string
	}{
		{s.Features&featureMetabox != 0, "compressed metadata"}, // which brings the next with it
		{s.Features&feature48Bit != 0, "48-bit addresses"},
		{s.Features&featureDevices != 0 && s.ExtraDevices != 0, "extra devices"},
		{s.Features&^knownFeatures != 0, fmt.Sprintf("the unknown features %#x", s.Features&^knownFeatures)},
		{s.Features&featureCodecs != 0 && s.Codecs>>len(algorithms) != 0, "an unknown compression"},
		{s.DirectoryLog != 0, "directory blocks of another size"},
	} {
		if feature.used {
			return fmt.Errorf("it is an EROFS with %s, which cannot be read", feature.name)
		}
	}
	return nil
}

func (r *reader) readPacked() error {
	if r.super.Packed == 0 || r.super.Features&(featureFragments|featurePrefixes) == 0 {
		return nil
	}
	in, err := r.readHead(r.super.Packed)
	if err == nil {
		r.packed, err = r.readContent(in)
	}
	if err != nil {
		return fmt.Errorf("its packed inode: %w", err)
	}
	return nil
}

// describe adds the set lines with which a new image comes closest to this one,
// and is read by the same kernels.
func (r *reader) describe() {
	if label, _, _ := bytes.Cut(r.super.Label[:], []byte{0}); len(label) > 0 {
		r.image.Set("erofs.label", string(label))
	}
	if id := r.super.UUID[:]; !tree.IsZero(id) {
		r.image.Set("erofs.uuid", fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:]))
	}
	if r.super.Features&featureCodecs != 0 && r.super.Codecs != 0 {
		r.usedCodec = algorithms[bits.Len16(r.super.Codecs)-1].name
	}
	if r.blockSize > blockSize {
		r.image.Set("erofs.fs-block-size", strconv.FormatInt(r.blockSize, 10))
	}
	needs := OldestKernel
	if r.usedCodec != "" {
		r.image.Set("erofs.block-size", strconv.Itoa(1<<bits.Len64(uint64(max(r.largestCluster, blockSize)-1))))
		needs = algorithms[algorithm(r.usedCodec)].since
	}
	r.image.Set("erofs.comp", cmp.Or(r.usedCodec, "none"))
	features := map[uint32]Kernel{featureCodecs: largeClusters, featureChunks: chunks, featureTails: inlineClusters, featureFragments: sharing}
	for feature, since := range features {
		if r.super.Features&feature != 0 && since.reads(needs) {
			needs = since
		}
	}
	if r.hasFlatHole && !needs.reads(chunks) { // Linux has read chunks for longer than such files.
		needs = chunks
	}
	if !needs.reads(sharing) {
		r.image.Set("erofs.kernel", needs.String())
	}
}

// A page is a part of the image that is kept for the next inode.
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

func (r *reader) readDir(dir *tree.Node, path string, listing *content) error {
	for offset := int64(0); offset < listing.size; offset += r.blockSize {
		if r.ctx.Err() != nil {
			return context.Cause(r.ctx)
		}
		entries, err := listing.readEntries(offset, min(r.blockSize, listing.size-offset))
		if err != nil {
			return fmt.Errorf("the directory %q: %w", lexer.Shorten(dir.Path()), err)
		}
		for _, e := range entries {
			if err := r.readEntry(dir, path, e); err != nil {
				return err
			}
		}
	}
	return nil
}

type storedEntry struct {
	name   string
	number uint64
}

// readEntries reads a block of a directory, less "." and "..".
func (c *content) readEntries(offset, size int64) (entries []storedEntry, err error) {
	block := make([]byte, size)
	if err := c.read(block, offset); err != nil {
		return nil, err
	}
	if size < direntSize {
		return nil, errDamaged
	}
	nameAt := func(i int) int { return int(le.Uint16(block[direntSize*i+8:])) }
	count := nameAt(0) / direntSize
	if count == 0 || nameAt(0) >= len(block) {
		return nil, errDamaged
	}
	for i := range count {
		name := block[nameAt(i):]
		switch {
		case i+1 == count:
			name, _, _ = bytes.Cut(name, []byte{0})
		case nameAt(i+1) <= nameAt(i) || nameAt(i+1) >= len(block):
			return nil, errDamaged
		default:
			name = name[:nameAt(i+1)-nameAt(i)]
		}
		if len(name) > Limits.Name {
			return nil, errDamaged
		}
		if string(name) != "." && string(name) != ".." {
			entries = append(entries, storedEntry{string(name), le.Uint64(block[direntSize*i:])})
		}
	}
	return entries, nil
}

func (r *reader) readEntry(dir *tree.Node, dirPath string, e storedEntry) error {
	in, listing, err := r.readInode(e.number)
	if err != nil {
		return fmt.Errorf("entry %q: %w", lexer.Shorten(input.Clean(dirPath+"/"+e.name)), err)
	}
	n, path, err := r.image.Place(dir, dirPath, e.name, in)
	switch {
	case err != nil:
		return fmt.Errorf("entry %q: %w", lexer.Shorten(path), err)
	case in.Kind == tree.Dir:
		return r.readDir(n, path, listing)
	}
	return nil
}
