package qcow2

import (
	"encoding/binary"
	"slices"
)

// finish writes the tables and the header.
func (w *writer) finish() error {
	h := header{
		Magic: magic, Version: version, ClusterBits: clusterBits, RefcountOrder: refcountOrder,
		Size: uint64(divideUp(w.image.Size, sectorSize) * sectorSize), HeaderLength: uint32(binary.Size(header{})),
	}
	if w.isZstd {
		h.IncompatibleFeatures = incompatibleCompressionType
		h.CompressionType = compressionZstd
	}
	if err := w.writeMapping(&h); err != nil {
		return err
	}
	if err := w.writeRefcounts(&h); err != nil {
		return err
	}
	if err := w.out.Flush(); err != nil {
		return err
	}
	encoded, err := binary.Append(nil, binary.BigEndian, &h)
	if err == nil {
		_, err = w.file.WriteAt(encoded, 0)
	}
	return err
}

// writeMapping writes the L2 tables and then the L1 table, and records the L1 table's place in h.
func (w *writer) writeMapping(h *header) error {
	l1 := make([]uint64, len(w.l2Tables))
	for i, l2 := range w.l2Tables {
		if l2 == nil {
			continue
		}
		offset, err := w.appendTable(l2)
		if err != nil {
			return err
		}
		l1[i] = flagCopied | uint64(offset)
	}
	offset, err := w.appendTable(l1)
	h.L1Size, h.L1TableOffset = uint32(len(l1)), uint64(offset)
	return err
}

// writeRefcounts writes the refcount table and then the refcount blocks, and records the table's
// place in h.
func (w *writer) writeRefcounts(h *header) error {
	used := int64(len(w.refcounts))
	tableClusters, blockCount := refcountSizes(used)
	// The clusters of the refcount table and blocks themselves have one reference each.
	refcounts := slices.Concat(w.refcounts, slices.Repeat([]uint16{1}, int(tableClusters+blockCount)))
	table := make([]uint64, blockCount)
	// Each entry is the offset of a refcount block. The blocks come directly after the table.
	for i := range table {
		table[i] = uint64(used+tableClusters+int64(i)) * clusterSize
	}
	offset, err := w.appendTable(table)
	if err != nil {
		return err
	}
	h.RefcountTableOffset, h.RefcountTableClusters = uint64(offset), uint32(tableClusters)
	blocks := make([]byte, blockCount*clusterSize)
	for i, refcount := range refcounts {
		binary.BigEndian.PutUint16(blocks[2*i:], refcount)
	}
	_, err = w.append(blocks)
	return err
}

// refcountSizes returns how many clusters the refcount table and the refcount blocks take, given how many
// clusters the file already uses. The blocks must also count their own clusters and those of the table,
// so blocks are added until they cover the total.
func refcountSizes(used int64) (tableClusters, blockCount int64) {
	for blockCount*refcountsPerBlock < used+tableClusters+blockCount {
		blockCount++
		tableClusters = divideUp(blockCount, entriesPerCluster)
	}
	return tableClusters, blockCount
}

// appendTable writes 64-bit entries in whole clusters, and returns their offset.
func (w *writer) appendTable(entries []uint64) (int64, error) {
	table := make([]byte, divideUp(int64(len(entries)), entriesPerCluster)*clusterSize)
	for i, entry := range entries {
		binary.BigEndian.PutUint64(table[8*i:], entry)
	}
	return w.append(table)
}
