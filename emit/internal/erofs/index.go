package erofs

import "iter"

// An lclusterIndex is the entry of one lcluster in the index, as struct z_erofs_lcluster_index.
type lclusterIndex struct {
	kind uint32
	// In a head, value is the offset in the lcluster at which the extent starts (clusterofs). In
	// the entry after a head it is the pcluster's count of blocks, if pclusters may be big. In
	// other entries it is the distance back to the head (delta[0]).
	value uint32
	ahead uint32 // the distance to the next head (delta[1])
	// In a head, block is the first block of the head's pcluster. In other entries it is the first block of the
	// next head's pcluster.
	block uint32
}

// indexEnd returns the size of a compressed inode with its index.
func indexEnd(h *diskInode) int64 {
	start := roundUp(h.length(), 8) + mapHeaderSize
	const has2B = true // appendIndex always sets adviseCompacted2B, which allows 2B packs in the index.
	_, _, size := compactIndexLayout(start, wholeBlocks(h.size), has2B)
	return start + size
}

// hasBigPclusters reports whether indexes have counts of blocks. That feature has the same bit as
// featureComprCfgs, so it is on whenever the image has a compression config.
func (w *writer) hasBigPclusters() bool { return w.Cluster > blockSize || w.Codec.Name != "lz4" }

// appendIndex appends the map header and the compact index to an inode. The argument inline is the size of
// the inline pcluster, or 0 if there is none.
func (w *writer) appendIndex(record []byte, s *stream, inline int) []byte {
	big, advise := w.hasBigPclusters(), uint16(adviseCompacted2B)
	if big {
		advise |= adviseBigPcluster1 | adviseBigPcluster2
	}
	if inline > 0 {
		advise |= adviseInline
	}
	record = le.AppendUint32(padded(record, 8), uint32(inline)<<16)
	// The header's last byte is 0, which says that an lcluster is one block.
	record = append(le.AppendUint16(record, advise), byte(algorithmID(w.Codec.Name)), 0)

	// The index starts with entriesBefore2B entries in 4B packs. Then come entriesIn2B entries in 2B packs,
	// and the remaining entries are in 4B packs again.
	entriesBefore2B, entriesIn2B, _ := compactIndexLayout(int64(len(record)), wholeBlocks(s.size), true)
	pack, done := make([]lclusterIndex, 0, pack2BEntries), int64(0)
	for m := range s.lclusters(big) {
		pack = append(pack, m)
		is2B := done >= entriesBefore2B && done < entriesBefore2B+entriesIn2B
		if len(pack) == pack2BEntries || len(pack) == pack4BEntries && !is2B {
			record = appendPack(record, pack, big)
			done += int64(len(pack))
			pack = pack[:0]
		}
	}
	if len(pack) > 0 { // One entry is left over, so an empty entry completes its 4B pack.
		record = appendPack(record, append(pack, lclusterIndex{}), big)
	}
	return record
}

// splitExtents yields the extents, with each plain extent split into single blocks, since older
// kernels cannot read a larger plain pcluster.
func (s *stream) splitExtents() iter.Seq[extent] {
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

// lclusters yields the index entry of each lcluster of a stream. The argument big is the result of
// [writer.hasBigPclusters].
func (s *stream) lclusters(big bool) iter.Seq[lclusterIndex] {
	return func(yield func(lclusterIndex) bool) {
		offset, block := int64(0), uint32(s.start>>blockLog)
		count := int64(0) // the entries so far
		for e := range s.splitExtents() {
			m := lclusterIndex{kind: lclusterHead1, value: uint32(offset % blockSize), block: block}
			if e.plain {
				m.kind = lclusterPlain
			}
			offset += e.length
			block += e.blocks
			// The extent gets a head entry, and then an entry for each further lcluster before the lcluster in
			// which the extent ends.
			span := uint32(max(offset>>blockLog-count, 1))
			for i := range span {
				switch {
				case i == 1 && big:
					m = lclusterIndex{lclusterNonhead, blockCountFlag | max(e.blocks, 1), span - i, block}
				case i > 0:
					m = lclusterIndex{lclusterNonhead, i, span - i, block}
				}
				if !yield(m) {
					return
				}
			}
			count += int64(span)
		}
		if count < wholeBlocks(s.size) { // An empty extent marks the end of the last extent.
			yield(lclusterIndex{kind: lclusterPlain, value: uint32(offset % blockSize), block: block})
		}
	}
}

// appendPack appends one pack of a compact index. The entries have no block numbers. A reader finds
// the pcluster of a head by adding the blocks of the pack's earlier pclusters to the one block
// number at the end of the pack.
func appendPack(p []byte, entries []lclusterIndex, big bool) []byte {
	_, width := packShape(len(entries))
	bits, held := uint64(0), 0
	for i, m := range entries {
		if i == len(entries)-1 && m.kind == lclusterNonhead && m.value&blockCountFlag == 0 {
			// The last entry of a pack stores delta[1] instead of delta[0]. A reader works out delta[0] from the
			// previous entry.
			m.value = m.ahead
		}
		bits |= uint64(m.kind<<blockLog|m.value) << held
		for held += width; held >= 8; held -= 8 {
			p = append(p, byte(bits))
			bits >>= 8
		}
	}
	// The stored block number makes up for what a reader adds to it: 1 without big pclusters, and otherwise
	// the count of blocks if the pack starts with such a count. See [indexReader.readPack].
	first := entries[0]
	switch {
	case !big:
		first.block--
	case first.kind == lclusterNonhead && first.value&blockCountFlag != 0:
		first.block -= first.value &^ blockCountFlag
	}
	return le.AppendUint32(p, first.block)
}
