package erofs

import (
	"cmp"
	"errors"
	"fmt"
)

var errIndex = errors.New("its index of clusters is damaged")

// An indexReader turns the index of one compressed inode into mappings.
type indexReader struct {
	*reader
	*storedInode
	content *inodeData

	headerField uint32 // the first field of the map header
	advise      uint16
	algorithms  byte // the algorithm of HEAD1 in the low four bits, and that of HEAD2 in the high four
	lclusterLog int  // log2 of the size of an lcluster in bytes

	seen      int64      // the entries read so far
	current   extentHead // the current extent, which ends at the next head
	afterHead bool       // the previous entry was a head
}

// An extentHead is where an extent starts, and what the index says of its pcluster.
type extentHead struct {
	lclusterIndex
	offset  int64
	blocks  uint32
	partial bool
}

// readIndex reads the map header and the index of a compressed inode, and adds the mappings to c.
func (r *reader) readIndex(c *inodeData, in *storedInode) error {
	at := roundUp(in.end(), 8)
	header, err := r.bytes(at, mapHeaderSize)
	if err != nil {
		return err
	}
	if whole := le.Uint64(header); whole&fragmentInodeBit != 0 {
		return r.addMapping(c, mapping{kind: mapFragment, length: in.size, at: int64(whole &^ fragmentInodeBit)})
	}
	x := &indexReader{
		reader: r, storedInode: in, content: c,
		headerField: le.Uint32(header), advise: le.Uint16(header[4:]), algorithms: header[6],
	}
	x.lclusterLog = int(r.super.BlockLog + header[7]&15)
	read := x.readCompact
	if in.layout == layoutCompressedFull {
		read = x.readFull
	}
	end, err := read(at+mapHeaderSize, (in.size-1)>>x.lclusterLog+1)
	if err != nil {
		return err
	}
	return x.finish(end)
}

// readFull reads a full index of count entries, and returns where the index ends.
func (x *indexReader) readFull(at, count int64) (end int64, err error) {
	// In a full index, this bit has another meaning: the inode has a list of extents instead of lclusters.
	if x.advise&adviseCompacted2B != 0 {
		return 0, errors.New("it has the extents of a 48-bit image, which cannot be read")
	}
	at += 8 // These bytes are reserved.
	p, err := x.readTable(at, count*fullEntrySize)
	for ; len(p) > 0 && err == nil; p = p[fullEntrySize:] {
		advise := le.Uint16(p)
		m := lclusterIndex{kind: uint32(advise & 3), value: uint32(le.Uint16(p[2:])), block: le.Uint32(p[4:])}
		if m.kind == lclusterNonhead {
			m.value = m.block & 0xffff // Here the field holds two distances, of which delta[0] is the low half.
		}
		err = x.addLcluster(m, advise&partialRef != 0)
	}
	return at + count*fullEntrySize, err
}

// readCompact reads a compact index of count entries, and returns where the last entry's pack ends.
func (x *indexReader) readCompact(at, count int64) (end int64, err error) {
	// The packs are laid out as if each lcluster were one block.
	before2B, in2B, size := compactIndexLayout(at, (x.size-1)/x.blockSize+1, x.advise&adviseCompacted2B != 0)
	// An entry has 16 bits in a 4B pack and 14 bits in a 2B pack. The type takes 2 of them, and an offset
	// in the lcluster must fit into the rest.
	if x.lclusterLog > 14 || in2B > 0 && x.lclusterLog > 12 {
		return 0, errIndex
	}
	p, err := x.readTable(at, size)
	for x.seen < count && err == nil {
		entries := pack4BEntries
		if x.seen >= before2B && x.seen < before2B+in2B {
			entries = pack2BEntries
		}
		packSize, width := packShape(entries)
		err = x.readPack(p[:packSize], int(min(int64(entries), count-x.seen)), width)
		p = p[packSize:]
		at += int64(packSize)
	}
	return at, err
}

// readPack reads count entries of width bits each, and works out their block numbers; see
// [appendPack].
func (x *indexReader) readPack(pack []byte, count, width int) error {
	big, valueBits := x.advise&adviseBigPcluster1 != 0, max(x.lclusterLog, blockLog)
	next := le.Uint32(pack[len(pack)-4:])
	if !big {
		next++
	}
	for i := range count {
		bits := le.Uint32(pack[i*width/8:]) >> (i * width % 8)
		m := lclusterIndex{kind: bits >> valueBits & 3, value: bits & (1<<valueBits - 1), block: next}
		switch {
		case m.kind != lclusterNonhead:
			next++
		case big && m.value&blockCountFlag != 0:
			// If the head is in this pack, it has already counted one block.
			next += m.value&^blockCountFlag - uint32(min(i, 1))
		}
		if err := x.addLcluster(m, false); err != nil {
			return err
		}
	}
	return nil
}

// addLcluster takes the next entry of the index. It ignores the entry's distances to the previous and the next
// head, which serve only readers that start in the middle of an index.
func (x *indexReader) addLcluster(m lclusterIndex, partial bool) (err error) {
	offset := x.seen<<x.lclusterLog + int64(m.value)
	isFirst := x.seen == 0
	followsHead := x.afterHead
	x.seen++
	x.afterHead = m.kind != lclusterNonhead
	switch {
	// The first extent must start at offset 0, and every extent must start within its own lcluster.
	case isFirst && (m.kind == lclusterNonhead || m.value != 0),
		m.kind != lclusterNonhead && m.value>>x.lclusterLog != 0:
		return errIndex
	case m.kind == lclusterNonhead:
		if followsHead && x.isBig(x.current.kind) {
			if m.value&blockCountFlag == 0 {
				return errIndex
			}
			x.current.blocks = m.value &^ blockCountFlag
		}
		return nil
	case offset >= x.size: // an empty extent at the end
		return nil
	case !isFirst:
		head := &x.current
		err = x.addExtent(offset-head.offset, int64(head.block)*x.blockSize, int64(head.blocks)*x.blockSize)
	}
	x.current = extentHead{m, offset, 1, partial} // The pcluster has 1 block, unless the next entry gives a count.
	return err
}

// isBig reports whether the pcluster of a head of that kind may have several blocks.
func (x *indexReader) isBig(kind uint32) bool {
	if kind == lclusterHead1 {
		return x.advise&adviseBigPcluster1 != 0
	}
	return x.advise&adviseBigPcluster2 != 0
}

// finish adds the last extent. The argument is where the index ends.
func (x *indexReader) finish(end int64) error {
	length := x.size - x.current.offset
	switch {
	case x.advise&adviseFragment != 0:
		at := int64(x.headerField)
		if x.layout == layoutCompressedFull { // The head's block number holds the high half of the offset.
			at |= int64(x.current.block) << 32
		}
		return x.addMapping(x.content, mapping{kind: mapFragment, length: length, at: at})
	case x.advise&adviseInline != 0:
		return x.addExtent(length, end, int64(x.headerField>>16))
	}
	return x.addExtent(length, int64(x.current.block)*x.blockSize, int64(x.current.blocks)*x.blockSize)
}

// addExtent adds the current extent. Its pcluster starts at imageOffset, and has storedSize bytes.
func (x *indexReader) addExtent(length, imageOffset, storedSize int64) error {
	if storedSize == 0 || storedSize > maxPclusterSize {
		return errIndex
	}
	if x.current.kind == lclusterPlain {
		return x.addPlain(length, imageOffset, storedSize)
	}
	number := x.algorithms & 15
	if x.current.kind == lclusterHead2 {
		number = x.algorithms >> 4
	}
	if int(number) >= len(algorithms) {
		return fmt.Errorf("its compression, number %d, is not known", number)
	}
	x.usedCodec, x.largestPcluster = algorithms[number].name, max(x.largestPcluster, storedSize)
	return x.addMapping(x.content, mapping{
		kind: mapCompressed, algorithm: number, partial: x.current.partial,
		length: length, at: imageOffset, stored: int32(storedSize),
	})
}

// addPlain adds an uncompressed extent. An interlaced extent starts near the end of its pcluster
// and wraps around, so it becomes two mappings.
func (x *indexReader) addPlain(length, at, stored int64) error {
	first := int64(0) // the bytes of the extent that are at the end of the pcluster
	if x.advise&adviseInterlaced != 0 {
		first = -x.current.offset & (x.blockSize - 1)
	}
	if length > stored || first > stored {
		return errIndex
	}
	return cmp.Or(x.addMapping(x.content, mapping{kind: mapPlain, length: min(first, length), at: at + stored - first}),
		x.addMapping(x.content, mapping{kind: mapPlain, length: max(length-first, 0), at: at}))
}
