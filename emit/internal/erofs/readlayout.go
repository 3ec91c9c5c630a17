package erofs

import (
	"cmp"
	"errors"

	"mogrify/emit/internal/input"
)

// readContent finds where the bytes of an inode are, and that the image has them.
func (r *reader) readContent(in *storedInode) (*content, error) {
	c := &content{store: r.store}
	var err error
	switch {
	case in.size == 0:
	case in.layout == flat && in.word == noBlock:
		r.hasFlatHole = true
		err = r.add(c, run{kind: hole, length: in.size})
	case in.layout == flat:
		err = r.add(c, run{kind: plain, length: in.size, at: int64(in.word) * r.blockSize})
	case in.layout == flatInline:
		inBlocks := (in.size - 1) &^ (r.blockSize - 1)
		err = cmp.Or(r.add(c, run{kind: plain, length: inBlocks, at: int64(in.word) * r.blockSize}),
			r.add(c, run{kind: plain, length: in.size - inBlocks, at: in.end()}))
	case in.layout == chunked:
		err = r.readChunks(c, in)
	default:
		err = r.readIndex(c, in)
	}
	return c, err
}

// add appends a run to a content.
func (r *reader) add(c *content, next run) error {
	switch {
	case next.length == 0:
		return nil
	case next.kind == plain && !r.file.Holds(next.at, next.length), next.kind == compressed && !r.file.Holds(next.at, int64(next.stored)):
		return input.ErrCutShort
	case next.kind == compressed && (next.length > maxExtent || next.stored > maxCluster):
		return errors.New("a cluster is larger than any can be")
	case next.kind == fragment && (r.packed == nil || next.at < 0 || next.at > r.packed.size-next.length):
		return errors.New("its fragment is not in the image")
	}
	next.offset = c.size
	c.size += next.length
	if len(c.runs) > 0 {
		last := &c.runs[len(c.runs)-1]
		if last.kind == next.kind && (next.kind == hole || next.kind == plain && last.at+last.length == next.at) {
			last.length += next.length
			return nil
		}
	}
	c.runs = append(c.runs, next)
	return r.image.Spend(64)
}

// table reads a list of marks or chunks, which other inodes may overlap.
func (r *reader) table(at, size int64) ([]byte, error) {
	if !r.file.Holds(at, size) {
		return nil, input.ErrCutShort
	}
	if err := r.image.Spend(size); err != nil {
		return nil, err
	}
	return r.bytes(at, size)
}

func (r *reader) readChunks(c *content, in *storedInode) error {
	const logMask, wideEntries = 0x1f, 0x20
	form := uint16(in.word)
	if form&^(logMask|wideEntries) != 0 {
		return errors.New("its chunks are of an unknown form")
	}
	chunkSize, entrySize := r.blockSize<<(form&logMask), int64(blockMapEntrySize)
	if form&wideEntries != 0 {
		entrySize = 8 // a device comes first, and there is only one
	}
	entries, err := r.table(roundUp(in.end(), entrySize), entrySize*((in.size-1)/chunkSize+1))
	for ; len(entries) > 0 && err == nil; entries = entries[entrySize:] {
		block := le.Uint32(entries[entrySize-4:])
		next := run{kind: plain, length: min(chunkSize, in.size-c.size), at: int64(block) * r.blockSize}
		if block == noBlock {
			next.kind = hole
		}
		err = r.add(c, next)
	}
	return err
}
