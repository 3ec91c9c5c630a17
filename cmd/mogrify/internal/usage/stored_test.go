package usage

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/transform/tree"
)

// A listedStore has the extents of each reference as pairs of a start and a size.
type listedStore struct {
	tree.Store
	extents [][][2]int64
}

func (s *listedStore) Extents(ref, _ int64) (extents []tree.Extent) {
	for _, pair := range s.extents[ref] {
		extents = append(extents, tree.Extent{Start: pair[0], Size: pair[1]})
	}
	return extents
}

func TestStoredSizes(t *testing.T) {
	for _, test := range []struct {
		name    string
		extents [][][2]int64
		want    []int64
	}{
		{"apart", [][][2]int64{{{50, 7}}, {{0, 10}, {20, 5}}}, []int64{7, 15}},
		{"holes", [][][2]int64{nil, {{5, 0}}, {{0, 10}}}, []int64{0, 0, 10}},
		{"duplicates", [][][2]int64{{{0, 10}}, {{0, 10}}}, []int64{5, 5}},
		{"remainder", [][][2]int64{{{0, 11}}, {{0, 11}}, {{0, 11}}, {{11, 4}}}, []int64{3, 4, 4, 4}},
		{"remainder before a neighbour", [][][2]int64{{{11, 4}}, {{0, 11}}, {{0, 11}}}, []int64{4, 5, 6}},
		{"overlap", [][][2]int64{{{0, 100}}, {{40, 20}}}, []int64{90, 10}},
		{"repeated in one file", [][][2]int64{{{0, 9}, {0, 9}}}, []int64{9}},
	} {
		t.Run(test.name, func(t *testing.T) {
			store := &listedStore{extents: test.extents}
			var contents []*tree.Content
			for ref := range test.extents {
				contents = append(contents, tree.NewContent(store, int64(ref), 1000))
			}
			if diff := cmp.Diff(test.want, storedSizes(contents)); diff != "" {
				t.Error(diff)
			}
		})
	}
}
