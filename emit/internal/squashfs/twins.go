package squashfs

import (
	"slices"

	"mogrify/emit/internal/blocks"
)

// findTwins finds the files with data blocks that equal an earlier one. Files
// that fit in a fragment are left to the gatherer, which has them in hand anyway.
func (w *writer) findTwins() {
	var files []*file
	var suspects []blocks.Suspect[layout]
	for _, in := range w.files {
		if in.file.extent != nil {
			files, suspects = append(files, in.file), append(suspects, in.suspect())
		}
	}
	blocks.FindTwins(w.pool, suspects, func(twin, first int) {
		files[twin].twin = files[first]
		w.duplicates++
	})
}

// findCopiedTwins points each small file that equals one in a copied fragment to
// that fragment. The gatherer cannot, because it never sees what is copied.
func (w *writer) findCopiedTwins() {
	if len(w.copied) == 0 {
		return
	}
	var copied, others []*inode
	copiedSizes, otherSizes := map[int64]bool{}, map[int64]bool{}
	for _, in := range w.files {
		switch f := in.file; {
		case f.extent != nil:
		case f.fragment != absent32:
			copied, copiedSizes[f.size] = append(copied, in), true
		default:
			others, otherSizes[f.size] = append(others, in), true
		}
	}
	files := slices.DeleteFunc(append(copied, others...), func(in *inode) bool { return !copiedSizes[in.file.size] || !otherSizes[in.file.size] })
	suspects := make([]blocks.Suspect[layout], len(files))
	for i, in := range files {
		suspects[i] = in.suspect()
	}
	blocks.FindTwins(w.pool, suspects, func(twin, first int) {
		if f, same := files[twin].file, files[first].file; f.fragment == absent32 && same.fragment != absent32 {
			f.fragment, f.offset, f.source = same.fragment, same.offset, same.source
			w.duplicates++
		}
	})
}

func (in *inode) suspect() blocks.Suspect[layout] {
	suspect := blocks.Suspect[layout]{File: in.node, Class: in.file.layout}
	if in.file.source != nil {
		suspect.Source = in.file.source.store
	}
	return suspect
}
