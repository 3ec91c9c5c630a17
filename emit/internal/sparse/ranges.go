package sparse

import (
	"cmp"
	"slices"
	"sort"
)

// A Range is the bytes from Start up to, but not including, End.
type Range struct{ Start, End int64 }

// Append appends r to ranges. It joins r to the last range if r starts within that range or at its end.
func Append(ranges []Range, r Range) []Range {
	if last := len(ranges) - 1; last >= 0 && ranges[last].Start <= r.Start && r.Start <= ranges[last].End {
		ranges[last].End = max(ranges[last].End, r.End)
		return ranges
	}
	return append(ranges, r)
}

// Merge returns the ranges in order, without overlaps, and cut off at limit. It leaves out
// a range that is empty or starts below 0. It sorts its argument.
func Merge(ranges []Range, limit int64) (merged []Range) {
	slices.SortFunc(ranges, func(a, b Range) int { return cmp.Compare(a.Start, b.Start) })
	for _, r := range ranges {
		r.End = min(r.End, limit)
		if 0 <= r.Start && r.Start < r.End {
			merged = Append(merged, r)
		}
	}
	return merged
}

// Subtract returns the parts of the ranges that no exclusion covers. Both lists must be in order and free of overlaps.
func Subtract(ranges, exclusions []Range) (left []Range) {
	for _, r := range ranges {
		for len(exclusions) > 0 && exclusions[0].Start < r.End {
			if exclusions[0].Start > r.Start {
				left = append(left, Range{Start: r.Start, End: exclusions[0].Start})
			}
			r.Start = max(r.Start, exclusions[0].End)
			if exclusions[0].End > r.End { // exclusions[0] may cover part of the next range too.
				break
			}
			exclusions = exclusions[1:]
		}
		if r.Start < r.End {
			left = append(left, r)
		}
	}
	return left
}

// Overlaps reports whether r shares a byte with any of the ranges, which must be sorted.
func Overlaps(ranges []Range, r Range) bool {
	i := sort.Search(len(ranges), func(i int) bool { return ranges[i].End > r.Start })
	return i < len(ranges) && ranges[i].Start < r.End
}
