package erofs

import (
	"cmp"
	"errors"

	"mogrify/emit/internal/input"
)

// readContent finds where the bytes of an inode are, and checks that they lie within the image.
// In a flat layout, in.union is the number of the first block.
func (r *reader) readContent(in *storedInode) (*inodeData, error) {
	c := &inodeData{sourceImage: r.sourceImage}
	var err error
	switch {
	case in.size == 0:
	case in.layout == layoutFlatPlain && in.union == nullAddr:
		r.hasFlatHole = true
		err = r.addMapping(c, mapping{kind: mapHole, length: in.size})
	case in.layout == layoutFlatPlain:
		err = r.addMapping(c, mapping{kind: mapPlain, length: in.size, at: int64(in.union) * r.blockSize})
	case in.layout == layoutFlatInline:
		// The last block, whether partial or whole, is stored right after the inode and its xattrs.
		inBlocks := (in.size - 1) &^ (r.blockSize - 1)
		err = cmp.Or(r.addMapping(c, mapping{kind: mapPlain, length: inBlocks, at: int64(in.union) * r.blockSize}),
			r.addMapping(c, mapping{kind: mapPlain, length: in.size - inBlocks, at: in.end()}))
	case in.layout == layoutChunkBased:
		err = r.readChunks(c, in)
	default:
		err = r.readIndex(c, in)
	}
	return c, err
}

// addMapping checks a mapping and appends it to c, merged with the previous mapping if possible.
func (r *reader) addMapping(c *inodeData, next mapping) error {
	switch {
	case next.length == 0:
		return nil
	case next.kind == mapPlain && !r.file.Holds(next.at, next.length),
		next.kind == mapCompressed && !r.file.Holds(next.at, int64(next.stored)):
		return input.ErrCutShort
	case next.kind == mapCompressed && (next.length > maxExtent || next.stored > maxPclusterSize):
		return errors.New("a cluster is larger than the format allows")
	case next.kind == mapFragment && (r.packed == nil || next.at < 0 || next.at > r.packed.size-next.length):
		return errors.New("its fragment is not in the image")
	}
	next.offset = c.size
	c.size += next.length
	if len(c.mappings) > 0 {
		last := &c.mappings[len(c.mappings)-1]
		continues := next.kind == mapHole || next.kind == mapPlain && last.at+last.length == next.at
		if last.kind == next.kind && continues {
			last.length += next.length
			return nil
		}
	}
	c.mappings = append(c.mappings, next)
	const mappingCost = 64 // roughly the bytes of memory that a mapping takes
	return r.image.Charge(mappingCost)
}

// readTable reads an index or a block map. The bytes count against the image's memory limit, since
// the tables of many inodes may overlap.
func (r *reader) readTable(at, size int64) ([]byte, error) {
	if !r.file.Holds(at, size) {
		return nil, input.ErrCutShort
	}
	if err := r.image.Charge(size); err != nil {
		return nil, err
	}
	return r.bytes(at, size)
}

// readChunks adds a mapping to c for each chunk of a chunk-based inode.
func (r *reader) readChunks(c *inodeData, in *storedInode) error {
	const (
		logMask         = 0x1f // EROFS_CHUNK_FORMAT_BLKBITS_MASK: log2 of the blocks in a chunk
		hasChunkIndexes = 0x20 // EROFS_CHUNK_FORMAT_INDEXES: the table has chunk indexes, not block numbers
	)
	form := uint16(in.union)
	if form&^(logMask|hasChunkIndexes) != 0 {
		return errors.New("its chunks are of an unknown form")
	}
	chunkSize, entrySize := r.blockSize<<(form&logMask), int64(blockMapEntrySize)
	if form&hasChunkIndexes != 0 {
		// The block number is the last four bytes of a struct erofs_inode_chunk_index. The device
		// id before it is ignored, because only images with one device are read.
		entrySize = 8
	}
	entries, err := r.readTable(roundUp(in.end(), entrySize), entrySize*((in.size-1)/chunkSize+1))
	for ; len(entries) > 0 && err == nil; entries = entries[entrySize:] {
		block := le.Uint32(entries[entrySize-4:])
		next := mapping{kind: mapPlain, length: min(chunkSize, in.size-c.size), at: int64(block) * r.blockSize}
		if block == nullAddr {
			next.kind = mapHole
		}
		err = r.addMapping(c, next)
	}
	return err
}
