package squashfs

import "crypto/sha256"

// A sumIndex finds a file by the SHA-256 of its tail. It takes a third of the memory of a map.
// With a million small files, a map would take more memory than anything else in the run.
type sumIndex struct {
	chunks [][]sumEntry // each of sumChunk entries, so that growing copies no entry
	slots  []uint32     // open addressing: the index of an entry plus 1, or 0
	count  uint32
}

type sumEntry struct {
	sum  shortSum
	file *file
}

// A shortSum is the first 192 bits of a SHA-256.
type shortSum [24]byte

const sumChunk = 1024

// Once the index has about crowdedCount entries, it takes no more tails under tinyTail bytes. Their
// entries would cost more memory than they could save in the image.
const crowdedCount, tinyTail = 128 << 10, 256

func (x *sumIndex) at(index uint32) *sumEntry { return &x.chunks[index/sumChunk][index%sumChunk] }

// slot returns the slot that has sum, or the empty slot where sum belongs.
func (x *sumIndex) slot(sum *shortSum) *uint32 {
	for i := le.Uint64(sum[:]); ; i++ {
		slot := &x.slots[i&uint64(len(x.slots)-1)]
		if *slot == 0 || x.at(*slot-1).sum == *sum {
			return slot
		}
	}
}

// add returns the earlier file whose tail has the SHA-256 tailSum, or else records f and returns nil.
func (x *sumIndex) add(tailSum *[sha256.Size]byte, f *file) (earlier *file) {
	sum := (*shortSum)(tailSum[:])
	if 2*int(x.count) >= len(x.slots) { // Keep the slots at most half full, and their count a power of two.
		x.slots = make([]uint32, max(2*len(x.slots), sumChunk))
		for index := range x.count {
			*x.slot(&x.at(index).sum) = index + 1
		}
	}
	slot := x.slot(sum)
	if *slot != 0 {
		return x.at(*slot - 1).file
	}
	if x.count >= crowdedCount-1 && f.tail < tinyTail {
		return nil
	}
	if x.count%sumChunk == 0 {
		x.chunks = append(x.chunks, make([]sumEntry, sumChunk))
	}
	*x.at(x.count) = sumEntry{*sum, f}
	x.count++
	*slot = x.count
	return nil
}
