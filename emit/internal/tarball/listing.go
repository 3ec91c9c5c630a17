package tarball

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"sort"

	"mogrify/transform/tree"
)

// A Listing is a tar less the contents that [Read] passes over. Read makes the same
// entries of it as of the tar, with the same warnings, so a listing can be cached
// in place of those entries.
//
// It is encoded as a series of runs. Each starts with a varint that has its size
// above two bits for its kind, and only a literal run has bytes after that.
type Listing struct {
	Size int64 // of the tar

	encoded []byte
	marks   []listingRun // every markInterval-th run, to start a search from
	lastGap int64        // where the last gap starts
}

// A Gap is the range of a tar that holds the content of one file.
type Gap struct{ Offset, Size int64 }

type runKind uint64

const (
	literalRun runKind = iota
	zeroRun
	gapRun

	runKindBits  = 2
	markInterval = 32
)

type listingRun struct {
	kind         runKind
	offset, size int64 // in the tar
	next         int   // where the next run is encoded
}

func (r listingRun) end() int64 { return r.offset + r.size }

var errListing = errors.New("the listing is damaged")

// ParseListing is the inverse of [Listing.Bytes].
func ParseListing(encoded []byte) (*Listing, error) {
	l := &Listing{encoded: encoded}
	var r listingRun
	for count := 0; r.next < len(encoded); count++ {
		r = l.after(r)
		if r.size == 0 {
			return nil, errListing
		}
		if count%markInterval == 0 {
			l.marks = append(l.marks, r)
		}
		if r.kind == gapRun {
			l.lastGap = r.offset
		}
	}
	l.Size = r.end()
	return l, nil
}

// Bytes returns the listing in its encoded form.
func (l *Listing) Bytes() []byte { return l.encoded }

// IsLast reports whether no gap follows g.
func (l *Listing) IsLast(g Gap) bool { return g.Offset == l.lastGap }

// after returns the run that follows r. Its size is 0 if there is none, or if it is damaged.
func (l *Listing) after(r listingRun) listingRun {
	word, length := binary.Uvarint(l.encoded[r.next:])
	kind, size := runKind(word%(1<<runKindBits)), int64(word>>runKindBits)
	next := listingRun{kind: kind, offset: r.end(), size: size, next: r.next + length}
	switch {
	case length <= 0 || next.kind > gapRun || next.size > math.MaxInt64/2-next.offset:
		return listingRun{}
	case next.kind != literalRun:
		return next
	case next.size > int64(len(l.encoded)-next.next):
		return listingRun{}
	}
	next.next += int(next.size)
	return next
}

// ReadAt is like [io.ReaderAt] for the tar. It has fill give the bytes of each gap
// that p overlaps, from an offset within that gap.
func (l *Listing) ReadAt(p []byte, offset int64, fill func(part []byte, g Gap, within int64) error) (int, error) {
	if offset < 0 || offset >= l.Size {
		return 0, io.EOF
	}
	mark := sort.Search(len(l.marks), func(i int) bool { return l.marks[i].offset > offset }) - 1
	done := 0
	for r := l.marks[mark]; done < len(p); r = l.after(r) {
		if r.size == 0 {
			return done, io.EOF
		}
		if r.end() <= offset {
			continue
		}
		part := p[done : done+int(min(int64(len(p)-done), r.end()-offset))]
		switch r.kind {
		case literalRun:
			copy(part, l.encoded[r.next-int(r.end()-offset):])
		case zeroRun:
			clear(part)
		case gapRun:
			if err := fill(part, Gap{r.offset, r.size}, offset-r.offset); err != nil {
				return done, err
			}
		}
		done += len(part)
		offset += int64(len(part))
	}
	return done, nil
}

func appendRun(encoded []byte, kind runKind, size int64) []byte {
	return binary.AppendUvarint(encoded, uint64(size)<<runKindBits|uint64(kind))
}

// appendBytes appends p as literal runs and runs of zeros. Headers are mostly zeros.
func appendBytes(encoded, p []byte) []byte {
	const step = 16
	isZero := func(at int) bool { return tree.IsZero(p[at:min(at+step, len(p))]) }
	for len(p) > 0 {
		zeros, size := isZero(0), step
		for size < len(p) && isZero(size) == zeros {
			size += step
		}
		size = min(size, len(p))
		if zeros {
			encoded = appendRun(encoded, zeroRun, int64(size))
		} else {
			encoded = append(appendRun(encoded, literalRun, int64(size)), p[:size]...)
		}
		p = p[size:]
	}
	return encoded
}
