package erofs

import "mogrify/emit/internal/blocks"

// A storageClass is how a file is stored, as far as that is known before compression.
type storageClass struct {
	plain    bool
	chunkLog int // 0 unless it is chunk-based
}

// findDuplicates finds the files that equal an earlier file of the same storageClass.
func (w *writer) findDuplicates() {
	var inodes []*inode
	var candidates []blocks.Candidate[storageClass]
	for _, in := range w.files {
		// A tiny file is too small to gain from sharing. Compressed files are shared only from Linux 6.1
		// on, since older kernels could fail to read one pcluster for two files at once.
		if in.size <= tinyFile || !in.plain && !w.Kernel.atLeast(fragmentsSince) {
			continue
		}
		candidate := blocks.Candidate[storageClass]{File: in.node, Class: storageClass{plain: in.plain}}
		if in.chunks != nil {
			if len(in.chunks.stored) == 0 { // The file is one hole, and has no blocks to share.
				continue
			}
			candidate.Class.chunkLog, candidate.Data = in.chunks.log, in.chunks.stored
		}
		inodes = append(inodes, in)
		candidates = append(candidates, candidate)
	}
	blocks.FindDuplicates(w.pool, candidates, func(duplicate, first int) {
		inodes[first].duplicates = append(inodes[first].duplicates, inodes[duplicate])
		inodes[duplicate].isDuplicate = true
		w.duplicates++
		w.Progress(inodes[duplicate].size)
	})
}
