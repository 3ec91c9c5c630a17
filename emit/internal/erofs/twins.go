package erofs

import "mogrify/emit/internal/blocks"

// findTwins finds the files that equal an earlier one, and are stored alike.
func (w *writer) findTwins() {
	var inodes []*inode
	var suspects []blocks.Suspect[bool]
	for _, in := range w.files {
		// Before it knew of sharing, Linux could fail to read one cluster for two files at once.
		if in.size > tinyFile && (in.plain || w.Kernel.reads(sharing)) {
			inodes, suspects = append(inodes, in), append(suspects, blocks.Suspect[bool]{File: in.node, Class: in.plain})
		}
	}
	blocks.FindTwins(w.pool, suspects, func(twin, first int) {
		inodes[first].twins = append(inodes[first].twins, inodes[twin])
		inodes[twin].isTwin = true
		w.duplicates++
		w.Progress(inodes[twin].size)
	})
}
