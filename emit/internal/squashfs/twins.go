package squashfs

import "mogrify/emit/internal/blocks"

// findTwins finds the files with data blocks that equal an earlier one. Files
// that fit in a fragment are left to the gatherer, which has them in hand anyway.
func (w *writer) findTwins() {
	var files []*file
	var suspects []blocks.Suspect[layout]
	for _, in := range w.files {
		f := in.file
		if f.extent == nil {
			continue
		}
		suspect := blocks.Suspect[layout]{File: in.node, Class: f.layout}
		if f.source != nil {
			suspect.Source = f.source.store
		}
		files, suspects = append(files, f), append(suspects, suspect)
	}
	blocks.FindTwins(w.pool, suspects, func(twin, first int) {
		files[twin].twin = files[first]
		w.duplicates++
	})
}
