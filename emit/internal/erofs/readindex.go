package erofs

import (
	"cmp"
	"errors"
	"fmt"
)

var errIndex = errors.New("its index of clusters is damaged")

// An index is that of one compressed inode, while it is read.
type index struct {
	*reader
	*storedInode
	content *content

	headerWord uint32
	advice     uint16
	algorithms byte
	markLog    int

	marks int64 // that have been seen
	open  start // of the extent that the next start ends
	fresh bool  // it is in the last mark
}

// A start is where an extent starts, and what the marks say of its cluster.
type start struct {
	mark
	offset  int64
	blocks  uint32
	partial bool
}

func (r *reader) readIndex(c *content, in *storedInode) error {
	at := roundUp(in.end(), 8)
	header, err := r.bytes(at, mapHeaderSize)
	if err != nil {
		return err
	}
	if whole := le.Uint64(header); whole&allInFragment != 0 {
		return r.add(c, run{kind: fragment, length: in.size, at: int64(whole &^ allInFragment)})
	}
	x := &index{reader: r, storedInode: in, content: c, headerWord: le.Uint32(header), advice: le.Uint16(header[4:]), algorithms: header[6]}
	x.markLog = int(r.super.BlockLog + header[7]&15)
	read := x.readCompact
	if in.layout == fullIndex {
		read = x.readFull
	}
	end, err := read(at+mapHeaderSize, (in.size-1)>>x.markLog+1)
	if err != nil {
		return err
	}
	return x.finish(end)
}

// readFull takes the marks, and returns where they end.
func (x *index) readFull(at, count int64) (end int64, err error) {
	if x.advice&adviseDense != 0 {
		return 0, errors.New("it has the extents of a 48-bit image, which cannot be read")
	}
	at += 8 // which are unused
	p, err := x.table(at, count*fullMarkSize)
	for ; len(p) > 0 && err == nil; p = p[fullMarkSize:] {
		advice := le.Uint16(p)
		m := mark{kind: uint32(advice & 3), value: uint32(le.Uint16(p[2:])), block: le.Uint32(p[4:])}
		if m.kind == markNone {
			m.value = m.block & 0xffff
		}
		err = x.take(m, advice&partialMark != 0)
	}
	return at + count*fullMarkSize, err
}

// readCompact takes the marks, and returns where the pack of the last one ends.
func (x *index) readCompact(at, count int64) (end int64, err error) {
	// The packs are counted as if each mark were for one block.
	before, within, size := packing(at, (x.size-1)/x.blockSize+1, x.advice&adviseDense != 0)
	if x.markLog > 14 || within > 0 && x.markLog > 12 {
		return 0, errIndex
	}
	p, err := x.table(at, size)
	for x.marks < count && err == nil {
		marks := sparsePack
		if x.marks >= before && x.marks < before+within {
			marks = densePack
		}
		packSize, width := packShape(marks)
		err = x.readPack(p[:packSize], int(min(int64(marks), count-x.marks)), width)
		p = p[packSize:]
		at += int64(packSize)
	}
	return at, err
}

func (x *index) readPack(pack []byte, count, width int) error {
	large, valueBits := x.advice&adviseLarge != 0, max(x.markLog, blockLog)
	next := le.Uint32(pack[len(pack)-4:])
	if !large {
		next++
	}
	for i := range count {
		bits := le.Uint32(pack[i*width/8:]) >> (i * width % 8)
		m := mark{kind: bits >> valueBits & 3, value: bits & (1<<valueBits - 1), block: next}
		switch {
		case m.kind != markNone:
			next++
		case large && m.value&blockCount != 0:
			next += m.value&^blockCount - uint32(min(i, 1)) // its start may have counted one
		}
		if err := x.take(m, false); err != nil {
			return err
		}
	}
	return nil
}

// take reads the next mark. It has no need of the distances, which are for those
// who start in the middle.
func (x *index) take(m mark, partial bool) (err error) {
	offset, isFirst, wasFresh := x.marks<<x.markLog+int64(m.value), x.marks == 0, x.fresh
	x.marks++
	x.fresh = m.kind != markNone
	switch {
	case isFirst && (m.kind == markNone || m.value != 0), m.kind != markNone && m.value>>x.markLog != 0:
		return errIndex
	case m.kind == markNone:
		if wasFresh && x.isLarge(x.open.kind) {
			if m.value&blockCount == 0 {
				return errIndex
			}
			x.open.blocks = m.value &^ blockCount
		}
		return nil
	case offset >= x.size: // an empty extent at the end
		return nil
	case !isFirst:
		err = x.addExtent(offset-x.open.offset, int64(x.open.block)*x.blockSize, int64(x.open.blocks)*x.blockSize)
	}
	x.open = start{m, offset, 1, partial}
	return err
}

func (x *index) isLarge(kind uint32) bool {
	if kind == markFirst {
		return x.advice&adviseLarge != 0
	}
	return x.advice&adviseLargeOther != 0
}

// finish adds the last extent. End is that of the index.
func (x *index) finish(end int64) error {
	length := x.size - x.open.offset
	switch {
	case x.advice&adviseFragment != 0:
		at := int64(x.headerWord)
		if x.layout == fullIndex {
			at |= int64(x.open.block) << 32
		}
		return x.add(x.content, run{kind: fragment, length: length, at: at})
	case x.advice&adviseInline != 0:
		return x.addExtent(length, end, int64(x.headerWord>>16))
	}
	return x.addExtent(length, int64(x.open.block)*x.blockSize, int64(x.open.blocks)*x.blockSize)
}

// addExtent adds the open one, whose cluster is stored bytes from at.
func (x *index) addExtent(length, at, stored int64) error {
	if stored == 0 || stored > maxCluster {
		return errIndex
	}
	if x.open.kind == markPlain {
		return x.addPlain(length, at, stored)
	}
	number := x.algorithms & 15
	if x.open.kind == markSecond {
		number = x.algorithms >> 4
	}
	if int(number) >= len(algorithms) {
		return fmt.Errorf("its compression, number %d, is not known", number)
	}
	x.usedCodec, x.largestCluster = algorithms[number].name, max(x.largestCluster, stored)
	return x.add(x.content, run{kind: compressed, algorithm: number, partial: x.open.partial, length: length, at: at, stored: int32(stored)})
}

func (x *index) addPlain(length, at, stored int64) error {
	first := int64(0) // bytes of the extent that are at the end of the cluster
	if x.advice&adviseInterlaced != 0 {
		first = -x.open.offset & (x.blockSize - 1)
	}
	if length > stored || first > stored {
		return errIndex
	}
	return cmp.Or(x.add(x.content, run{kind: plain, length: min(first, length), at: at + stored - first}),
		x.add(x.content, run{kind: plain, length: max(length-first, 0), at: at}))
}
