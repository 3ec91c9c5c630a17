package squashfs

import (
	"cmp"
	"errors"
	"fmt"

	"mogrify/emit/internal/input"
)

var errDamaged = errors.New("it is damaged")

// A metadataBlock is one block of a table, decompressed.
type metadataBlock struct {
	data []byte
	next int64 // the offset of the block after it
}

// readMetadataBlock returns the block at offset, and caches it.
func (r *reader) readMetadataBlock(offset int64) (*metadataBlock, error) {
	if b := r.blocks[offset]; b != nil {
		return b, nil
	}
	var header [2]byte
	if err := cmp.Or(r.image.Charge(metadataSize), r.file.Fill(header[:], offset)); err != nil {
		return nil, err
	}
	word := le.Uint16(header[:])
	size := int64(word &^ uncompressedMetadata)
	if size > metadataSize {
		return nil, errDamaged
	}
	data, err := r.file.Bytes(offset+2, size)
	if err == nil && word&uncompressedMetadata == 0 {
		plain := make([]byte, metadataSize)
		var n int
		n, err = r.decompress(plain, data)
		data = plain[:n]
	}
	switch {
	case err != nil:
		return nil, err
	case len(data) == 0:
		return nil, errDamaged
	}
	r.blocks[offset] = &metadataBlock{data, offset + 2 + size}
	return r.blocks[offset], nil
}

// readIndexedTable returns a table of size bytes, whose index of blocks is at offset.
func (r *reader) readIndexedTable(offset uint64, size int64) (table []byte, err error) {
	if size == 0 {
		return nil, nil
	}
	// The index has an offset of 8 bytes for each metadata block.
	list, err := r.file.Bytes(int64(offset), 8*((size+metadataSize-1)/metadataSize))
	if err = cmp.Or(err, r.image.Charge(2*size)); err != nil {
		return nil, err
	}
	for ; len(list) > 0; list = list[8:] {
		b, err := r.readMetadataBlock(int64(le.Uint64(list)))
		want := int(min(size-int64(len(table)), metadataSize))
		if err != nil || len(b.data) < want {
			return nil, cmp.Or(err, errDamaged)
		}
		table = append(table, b.data[:want]...)
	}
	return table, nil
}

// A cursor reads a table across its metadata blocks. After an error, every read returns zeros.
type cursor struct {
	r    *reader
	rest []byte // of the current block
	next int64  // the offset of the next block in the image
	err  error
}

// cursor returns a cursor at a reference into a table. tableStart is the offset of the table in the image.
func (r *reader) cursor(tableStart, reference uint64) cursor {
	c := cursor{r: r, next: int64(tableStart + reference>>16)}
	if tableStart > uint64(r.file.Size) {
		c.fail(input.ErrCutShort)
	}
	c.skipTo(int(uint16(reference)))
	return c
}

// skipTo moves a new cursor to an offset in its first block. For offset 0 it does not read that block,
// because an empty directory may point just past the end of the table.
func (c *cursor) skipTo(offset int) {
	if offset == 0 || !c.advance() {
		return
	}
	if offset > len(c.rest) {
		c.fail(errDamaged)
		return
	}
	c.rest = c.rest[offset:]
}

// fail records err and stops the cursor, unless err is nil or the cursor has already failed.
func (c *cursor) fail(err error) {
	if c.err == nil && err != nil {
		c.err, c.rest = err, nil
	}
}

// advance moves to the next metadata block, and reports whether it could be read.
func (c *cursor) advance() bool {
	if c.err != nil {
		return false
	}
	b, err := c.r.readMetadataBlock(c.next)
	if err != nil {
		c.fail(err)
		return false
	}
	c.rest, c.next = b.data, b.next
	return true
}

func (c *cursor) fill(p []byte) {
	for len(p) > 0 && (len(c.rest) > 0 || c.advance()) {
		n := copy(p, c.rest)
		p, c.rest = p[n:], c.rest[n:]
	}
}

func (c *cursor) uint16() uint16 {
	var b [2]byte
	c.fill(b[:])
	return le.Uint16(b[:])
}

func (c *cursor) uint32() uint32 {
	var b [4]byte
	c.fill(b[:])
	return le.Uint32(b[:])
}

func (c *cursor) uint64() uint64 {
	var b [8]byte
	c.fill(b[:])
	return le.Uint64(b[:])
}

// text reads a string of size bytes, and fails if size is over limit.
func (c *cursor) text(size, limit int64) string {
	if size > limit {
		c.fail(fmt.Errorf("%w: a length is %d, and the limit is %d", errDamaged, size, limit))
	}
	if c.err != nil {
		return ""
	}
	p := make([]byte, size)
	c.fill(p)
	return string(p)
}
