package erofs

import (
	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/sparse"
)

// Only a chunk-based file has holes, and such a file cannot be compressed. Whether a
// file is chunk-based depends on where it has zeros, and not on how its source stores them.

const (
	// minChunkSaving is how many bytes chunks must save in an uncompressed file. With this minimum, a program
	// does not become chunk-based merely because its ELF segments are padded to pages of 64 KiB.
	minChunkSaving = 64 << 10

	// A file that could be compressed is chunk-based only if that makes it sparseRatio
	// times smaller. lz4 shrinks zeros 255 times, so a file with fewer holes gains more from a codec.
	sparseRatio = 128
	// minSparseSize is the size below which any codec fits zeros into a block or two.
	minSparseSize = 1 << 20

	// maxChunkLog keeps the size of a chunk within a long of a 32-bit kernel.
	maxChunkLog = 30
)

// A chunkMap says which chunks of a file are stored. The others are holes.
type chunkMap struct {
	log    int            // log2 of the size of a chunk in bytes
	stored []sparse.Range // whole chunks, except at the end of the file
}

// findHoles makes a file chunk-based wherever that saves enough space.
func (w *writer) findHoles() {
	if !w.Kernel.atLeast(chunksSince) { // Older kernels cannot read chunk-based files.
		return
	}
	var jobs []*blocks.Job
	for _, in := range w.files {
		limit := in.maxChunkedSize()
		if limit < 0 {
			continue
		}
		job := new(blocks.Job)
		jobs = append(jobs, job)
		w.pool.Start(job, func(worker *blocks.Worker) error { return in.findHoles(worker, limit) })
	}
	for _, job := range jobs {
		w.pool.Wait(job) // An error stays in the pool, and Write returns it later.
	}
}

// maxChunkedSize returns a limit in bytes: the file is worth storing as chunks only if they take no more
// than that limit. The result is negative if the file is too small to gain.
func (in *inode) maxChunkedSize() int64 {
	switch {
	case in.plain: // The file is not to be compressed.
		return in.size - minChunkSaving
	case in.size < minSparseSize:
		return -1
	}
	return in.size / sparseRatio
}

// findHoles runs on a worker. It makes the file chunk-based if the chunks and their block map take at most
// limit bytes.
func (in *inode) findHoles(worker *blocks.Worker, limit int64) error {
	data, ok, err := worker.FindData(in.node, blockSize, limit)
	if !ok { // The file has more than limit bytes of data, or the search has failed.
		return err
	}
	if m := smallestChunkMap(data, in.size); m.imageSize(in.size) <= limit {
		in.chunks = m
		in.plain = true
	}
	return nil
}

// smallestChunkMap chooses the size of a chunk. Larger chunks make the block map shorter, but store
// more of the zeros beside the data.
func smallestChunkMap(data []sparse.Range, size int64) *chunkMap {
	m := &chunkMap{log: blockLog, stored: data}
	best := m
	for m.log < maxChunkLog && m.count(size) > 1 {
		m = m.doubled(size)
		if m.imageSize(size) < best.imageSize(size) {
			best = m
		}
	}
	return best
}

// doubled returns the map for chunks of twice the size.
func (m *chunkMap) doubled(size int64) *chunkMap {
	next := &chunkMap{log: m.log + 1}
	chunkSize := int64(1) << next.log
	for _, r := range m.stored {
		whole := sparse.Range{Start: r.Start &^ (chunkSize - 1), End: min(roundUp(r.End, chunkSize), size)}
		next.stored = sparse.Append(next.stored, whole)
	}
	return next
}

// count returns how many chunks a file of that size has.
func (m *chunkMap) count(size int64) int64 { return (size-1)>>m.log + 1 }

func (m *chunkMap) storedSize() (total int64) {
	for _, r := range m.stored {
		total += r.End - r.Start
	}
	return total
}

// imageSize returns the bytes that the chunks and their block map take.
func (m *chunkMap) imageSize(size int64) int64 {
	return roundUp(m.storedSize(), blockSize) + blockMapEntrySize*m.count(size)
}

// appendBlockMap appends the number of the first block of each chunk, or nullAddr for a hole. The stored chunks
// lie back to back in the image, starting at imageOffset.
func (m *chunkMap) appendBlockMap(record []byte, size, imageOffset int64) []byte {
	rest := m.stored
	for offset := int64(0); offset < size; offset += 1 << m.log {
		if len(rest) > 0 && rest[0].End <= offset {
			rest = rest[1:]
		}
		if len(rest) == 0 || offset < rest[0].Start {
			record = le.AppendUint32(record, nullAddr)
			continue
		}
		record = le.AppendUint32(record, uint32(imageOffset>>blockLog))
		imageOffset += 1 << m.log
	}
	return record
}

// writeChunks is [writer.writeSegment] for a chunk-based file. For such a file, s.done is the offset
// in the file up to which it has been written, including any holes.
func (w *writer) writeChunks(s *segment) {
	if s.done == 0 {
		s.start = w.space.end
	}
	end := s.offset + int64(s.length)
	if s.length > 0 {
		w.out.put(w.space.allocBlocks(int64(s.length)), s.data)
	}
	w.Progress(end - s.done)
	s.done = end
	if stored := s.chunks.stored; len(stored) > 0 && end < stored[len(stored)-1].End {
		return // More segments of this file follow.
	}
	w.Progress(s.size - end) // the hole at the end
	w.features |= featureChunkedFile
	for _, in := range s.owners() {
		in.layout = layoutChunkBased
		in.union = uint32(s.chunks.log - blockLog) // the chunk format: log2 of the number of blocks in a chunk
		record := s.chunks.appendBlockMap(w.startRecord(in), s.size, s.start)
		in.at = w.space.allocSlots(int64(len(record)))
		w.out.put(in.at, record)
	}
}
