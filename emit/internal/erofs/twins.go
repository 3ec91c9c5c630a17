package erofs

import "mogrify/emit/internal/blocks"

// A storage is how a file is stored, as far as that is known before it is compressed.
type storage struct {
	plain    bool
	chunkLog int // 0 unless it is chunk-based
}

// findTwins finds the files that equal an earlier one, and are stored alike.
func (w *writer) findTwins() {
	var inodes []*inode
	var suspects []blocks.Suspect[storage]
	for _, in := range w.files {
		// Before it knew of sharing, Linux could fail to read one cluster for two files at once.
		if in.size <= tinyFile || !in.plain && !w.Kernel.reads(sharing) {
			continue
		}
		suspect := blocks.Suspect[storage]{File: in.node, Class: storage{plain: in.plain}}
		if in.chunks != nil {
			if len(in.chunks.stored) == 0 { // It has no blocks to share.
				continue
			}
			suspect.Class.chunkLog, suspect.Data = in.chunks.log, in.chunks.stored
		}
		inodes = append(inodes, in)
		suspects = append(suspects, suspect)
	}
	blocks.FindTwins(w.pool, suspects, func(twin, first int) {
		inodes[first].twins = append(inodes[first].twins, inodes[twin])
		inodes[twin].isTwin = true
		w.duplicates++
		w.Progress(inodes[twin].size)
	})
}
