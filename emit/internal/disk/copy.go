package disk

import (
	"cmp"
	"context"
	"os"
	"slices"

	"mogrify/emit/internal/sparse"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// copyOrigin copies an unchanged partition. The holes of the input say nothing of which
// zeros matter, so it writes all that the filesystem uses, and of the rest what is not zeros.
func (p *Partition) copyOrigin(ctx context.Context, f *os.File) error {
	if err := volume.Extend(f, p.end()); err != nil {
		return err
	}
	from := p.origin.File
	used := []sparse.Range{{End: from.Size}}
	if p.origin.findHashes() == nil {
		used = usedRanges(from)
	}
	data := from.DataRanges()
	for _, r := range subtract(used, data) {
		if err := volume.WriteZeros(ctx, f, p.Offset+r.Start, r.End-r.Start); err != nil {
			return err
		}
	}
	write := func(piece []byte, offset int64) error {
		_, err := f.WriteAt(piece, p.Offset+offset)
		return err
	}
	unused := subtract(data, used)
	if err := readRanges(ctx, from, subtract(data, unused), write); err != nil {
		return from.Explain(err)
	}
	return from.Explain(readRanges(ctx, from, unused, func(piece []byte, offset int64) error {
		if tree.IsZero(piece) {
			return nil
		}
		return write(piece, offset)
	}))
}

// subtract returns the parts of ranges that are not in others. Both must be sorted and free of overlaps.
func subtract(ranges, others []sparse.Range) (left []sparse.Range) {
	for _, r := range ranges {
		for len(others) > 0 && others[0].Start < r.End {
			if others[0].Start > r.Start {
				left = append(left, sparse.Range{Start: r.Start, End: others[0].Start})
			}
			r.Start = max(r.Start, others[0].End)
			if others[0].End > r.End {
				break
			}
			others = others[1:]
		}
		if r.Start < r.End {
			left = append(left, r)
		}
	}
	return left
}

// A rangeList collects ranges in any order.
type rangeList []sparse.Range

func (l *rangeList) add(start, size int64) {
	if last := len(*l) - 1; last >= 0 && (*l)[last].End == start {
		(*l)[last].End += size
		return
	}
	*l = append(*l, sparse.Range{Start: start, End: start + size})
}

// merged returns the ranges sorted, joined and cut off at limit.
func (l *rangeList) merged(limit int64) (all []sparse.Range) {
	slices.SortFunc(*l, func(a, b sparse.Range) int { return cmp.Compare(a.Start, b.Start) })
	for _, r := range *l {
		r.End = min(r.End, limit)
		switch last := len(all) - 1; {
		case r.Start < 0 || r.Start >= r.End:
		case last >= 0 && r.Start <= all[last].End:
			all[last].End = max(all[last].End, r.End)
		default:
			all = append(all, r)
		}
	}
	return all
}
