package erofs

import "iter"

// A mark describes one block's worth of a compressed file.
type mark struct {
	kind uint32
	// Where an extent starts, value is its offset within the block's worth. In the
	// next mark it is the size of the cluster, if clusters may be large, and in the
	// others the distance back to the start.
	value uint32
	ahead uint32 // the distance to the next start
	block uint32 // of the cluster that starts here, or else of the next
}

// indexEnd returns the size of a compressed inode with its index.
func indexEnd(h *head) int64 {
	start := roundUp(h.length(), 8) + mapHeaderSize
	_, _, size := packing(start, wholeBlocks(h.size), true)
	return start + size
}

// hasLargeClusters reports whether indexes count blocks, which goes with codec settings.
func (w *writer) hasLargeClusters() bool { return w.Cluster > blockSize || w.Codec.Name != "lz4" }

// appendIndex appends the map header and the compact index to an inode.
func (w *writer) appendIndex(record []byte, s *stream, inline int) []byte {
	large, advice := w.hasLargeClusters(), uint16(adviseDense)
	if large {
		advice |= adviseLarge | adviseLargeOther
	}
	if inline > 0 {
		advice |= adviseInline
	}
	record = le.AppendUint32(padded(record, 8), uint32(inline)<<16)
	record = append(le.AppendUint16(record, advice), byte(algorithm(w.Codec.Name)), 0)

	before, within, _ := packing(int64(len(record)), wholeBlocks(s.size), true)
	pack, done := make([]mark, 0, densePack), int64(0)
	for m := range s.marks(large) {
		pack = append(pack, m)
		isDense := done >= before && done < before+within
		if len(pack) == densePack || len(pack) == sparsePack && !isDense {
			record = appendPack(record, pack, large)
			done += int64(len(pack))
			pack = pack[:0]
		}
	}
	if len(pack) > 0 {
		record = appendPack(record, append(pack, mark{}), large)
	}
	return record
}

// singleExtents yields the extents with the plain ones cut into blocks, since
// older kernels read no larger plain cluster.
func (s *stream) singleExtents() iter.Seq[extent] {
	return func(yield func(extent) bool) {
		for _, e := range s.extents {
			for ; e.plain && e.length > blockSize; e.length -= blockSize {
				if !yield(extent{length: blockSize, blocks: 1, plain: true}) {
					return
				}
				e.blocks--
			}
			if !yield(e) {
				return
			}
		}
	}
}

func (s *stream) marks(large bool) iter.Seq[mark] {
	return func(yield func(mark) bool) {
		offset, block := int64(0), uint32(s.start>>blockLog)
		count := int64(0) // of the marks so far
		for e := range s.singleExtents() {
			m := mark{kind: markFirst, value: uint32(offset % blockSize), block: block}
			if e.plain {
				m.kind = markPlain
			}
			offset += e.length
			block += e.blocks
			span := uint32(max(offset>>blockLog-count, 1))
			for i := range span {
				switch {
				case i == 1 && large:
					m = mark{markNone, blockCount | max(e.blocks, 1), span - i, block}
				case i > 0:
					m = mark{markNone, i, span - i, block}
				}
				if !yield(m) {
					return
				}
			}
			count += int64(span)
		}
		if count < wholeBlocks(s.size) { // an empty extent ends the last one
			yield(mark{kind: markPlain, value: uint32(offset % blockSize), block: block})
		}
	}
}

// appendPack appends marks, and the block from which a reader counts to the
// cluster of each.
func appendPack(p []byte, marks []mark, large bool) []byte {
	_, width := packShape(len(marks))
	bits, held := uint64(0), 0
	for i, m := range marks {
		if i == len(marks)-1 && m.kind == markNone && m.value&blockCount == 0 {
			m.value = m.ahead // its distance back follows from the mark before
		}
		bits |= uint64(m.kind<<blockLog|m.value) << held
		for held += width; held >= 8; held -= 8 {
			p = append(p, byte(bits))
			bits >>= 8
		}
	}
	first := marks[0]
	switch {
	case !large:
		first.block--
	case first.kind == markNone && first.value&blockCount != 0:
		first.block -= first.value &^ blockCount
	}
	return le.AppendUint32(p, first.block)
}
