package squashfs

import (
	"cmp"
	"math"
	"slices"
)

// sortByArchive orders the files by their offsets in the archives that they come from. Files from
// no archive come last, by path.
func (w *writer) sortByArchive() {
	type placed struct {
		in    *inode
		place int64
	}
	files := make([]placed, len(w.files))
	for i, in := range w.files {
		files[i] = placed{in, in.archiveOffset()}
	}
	slices.SortStableFunc(files, func(a, b placed) int { return cmp.Compare(a.place, b.place) })
	for i, f := range files {
		w.files[i] = f.in
	}
}

// archiveOffset returns where the content of a file starts in the archive or the squashfs that it comes
// from. For any other file, it returns the largest offset.
func (in *inode) archiveOffset() int64 {
	s, ref := sourceImageOf(in.node)
	switch {
	case in.node.Attr("archive") == "":
		return math.MaxInt64
	case s == nil:
		return ref // In a tar or a cpio, the reference is the offset.
	case len(s.files[ref].blocks) > 0:
		return s.files[ref].blocks[0].start
	}
	// The file has no blocks and w.files holds no empty files, so the whole content is in a fragment.
	return s.fragments[s.files[ref].fragment].start
}
