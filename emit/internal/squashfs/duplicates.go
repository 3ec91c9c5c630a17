package squashfs

import (
	"slices"

	"mogrify/emit/internal/blocks"
)

// findDuplicates finds the files that have data blocks and equal an earlier file. Files that fit in a
// fragment are left to the [fragmentPacker], which has their bytes in memory anyway.
func (w *writer) findDuplicates() {
	var files []*file
	var candidates []blocks.Candidate[fileOptions]
	for _, in := range w.files {
		if in.file.blockList != nil {
			files = append(files, in.file)
			candidates = append(candidates, in.candidate())
		}
	}
	blocks.FindDuplicates(w.pool, candidates, func(duplicate, first int) {
		files[duplicate].duplicateOf = files[first]
		w.duplicates++
	})
}

// findCopiedDuplicates points each small file that equals a file in a copied fragment to that
// fragment. The fragmentPacker cannot do so, because it never sees the tails in copied fragments.
func (w *writer) findCopiedDuplicates() {
	if len(w.copiedFragments) == 0 {
		return
	}
	var copied, others []*inode
	copiedSizes, otherSizes := map[int64]bool{}, map[int64]bool{}
	for _, in := range w.files {
		switch f := in.file; {
		case f.blockList != nil: // findDuplicates has handled the files with data blocks.
		case f.fragment != invalidIndex: // So far, only copied fragments have been assigned.
			copied = append(copied, in)
			copiedSizes[f.size] = true
		default:
			others = append(others, in)
			otherSizes[f.size] = true
		}
	}
	// Only sizes that occur in both lists can match. The copied files come first, so they count as the
	// originals.
	files := slices.DeleteFunc(append(copied, others...), func(in *inode) bool {
		return !copiedSizes[in.file.size] || !otherSizes[in.file.size]
	})
	candidates := make([]blocks.Candidate[fileOptions], len(files))
	for i, in := range files {
		candidates[i] = in.candidate()
	}
	blocks.FindDuplicates(w.pool, candidates, func(duplicate, first int) {
		f, same := files[duplicate].file, files[first].file
		if f.fragment == invalidIndex && same.fragment != invalidIndex {
			f.fragment, f.offset = same.fragment, same.offset
			f.source = same.source // copyFragment finds the fragment through the source.
			w.duplicates++
		}
	})
}

// candidate describes a file to [blocks.FindDuplicates]. Only files with equal options are compared.
func (in *inode) candidate() blocks.Candidate[fileOptions] {
	candidate := blocks.Candidate[fileOptions]{File: in.node, Class: in.file.fileOptions}
	if in.file.source != nil {
		candidate.Source = in.file.source.sourceImage
	}
	return candidate
}
