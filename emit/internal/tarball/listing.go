package tarball

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"sort"

	"mogrify/transform/tree"
)

// A Listing is a tar without the file contents that [Read] skips. Read gives the same entries
// and the same warnings for the listing as for the tar, so a listing can be cached in place of
// those entries.
//
// A listing is encoded as a series of runs. Each run starts with a varint, whose low two bits
// are the run's kind and whose other bits are its size. Only a literal run has bytes after the varint.
type Listing struct {
	Size int64 // of the tar

	encoded     []byte
	checkpoints []listingRun // every checkpointInterval-th run, to start a search from
	lastGap     int64        // where the last gap starts
}

// A Gap is the range of a tar that holds the content of one file.
type Gap struct{ Offset, Size int64 }

type runKind uint64

const (
	literalRun runKind = iota // bytes that the listing stores
	zeroRun                   // zeros
	gapRun                    // the content of a file, which the listing leaves out

	runKindBits        = 2
	checkpointInterval = 32
)

// A listingRun is a decoded run. The bytes of a literal run end where the next run is encoded.
type listingRun struct {
	kind         runKind
	offset, size int64 // in the tar
	next         int   // the offset of the next run in Listing.encoded
}

func (r listingRun) end() int64 { return r.offset + r.size }

var errListing = errors.New("the listing is damaged")

// ParseListing is the inverse of [Listing.Bytes].
func ParseListing(encoded []byte) (*Listing, error) {
	l := &Listing{encoded: encoded}
	var r listingRun
	for count := 0; r.next < len(encoded); count++ {
		r = l.runAfter(r)
		if r.size == 0 {
			return nil, errListing
		}
		if count%checkpointInterval == 0 {
			l.checkpoints = append(l.checkpoints, r)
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

// runAfter decodes the run that follows r. The result has size 0 if that run is missing or damaged.
func (l *Listing) runAfter(r listingRun) listingRun {
	word, length := binary.Uvarint(l.encoded[r.next:])
	kind, size := runKind(word%(1<<runKindBits)), int64(word>>runKindBits)
	next := listingRun{kind: kind, offset: r.end(), size: size, next: r.next + length}
	switch {
	// The varint is bad, the kind is unknown, or the offsets come near to overflowing.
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

// ReadAt reads from the tar like an [io.ReaderAt]. For each gap that p overlaps, it calls fill
// with the overlapping part of p, and with the offset of that part within the gap.
func (l *Listing) ReadAt(p []byte, offset int64, fill func(part []byte, g Gap, within int64) error) (int, error) {
	if offset < 0 || offset >= l.Size {
		return 0, io.EOF
	}
	nearest := sort.Search(len(l.checkpoints), func(i int) bool { return l.checkpoints[i].offset > offset }) - 1
	done := 0
	for r := l.checkpoints[nearest]; done < len(p); r = l.runAfter(r) {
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
	const step = 16 // Zeros are looked for in pieces of this many bytes.
	isZero := func(at int) bool { return tree.IsZero(p[at:min(at+step, len(p))]) }
	for len(p) > 0 {
		zeros := isZero(0)
		size := step
		for size < len(p) && isZero(size) == zeros {
			size += step
		}
		size = min(size, len(p))
		if zeros {
			encoded = appendRun(encoded, zeroRun, int64(size))
		} else {
			encoded = appendRun(encoded, literalRun, int64(size))
			encoded = append(encoded, p[:size]...)
		}
		p = p[size:]
	}
	return encoded
}
