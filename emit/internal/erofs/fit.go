package erofs

import (
	"slices"

	"mogrify/emit/internal/codec"
)

// This file fits data into pclusters. EROFS fixes the size of the output and not of the
// input, so the task is to find a long prefix of the data that compresses into one pcluster.
//
// liblz4 and liblzma can stop when the output is full. For other codecs, a searchFitter
// compresses prefixes of several lengths. The search is short for two reasons. First, the
// compressed size grows roughly in proportion to the input, so interpolating between the
// longest prefix that fitted and the shortest that overflowed lands close to the target.
// Second, a pcluster may have fewer blocks than the limit, so only the rest of its last block
// is wasted. A large pcluster is therefore nearly always full enough at the first attempt, and
// a small pcluster takes a few. Every attempt lies strictly between the two bounds, so the
// search ends. The result is always an output that was seen to fit, so a bad estimate costs
// only time or space.

// A fitter compresses as much of a segment as fits into one pcluster.
type fitter interface {
	// fit compresses src[:taken] into dst[:size], for a prefix of src that it chooses. The length of dst is
	// a whole number of blocks. The guess is roughly how many bytes of src will fit. Both results may
	// be 0 if the data hardly compresses.
	fit(dst, src []byte, guess int) (size, taken int, err error)
	Close()
}

func newFitter(c *codec.Codec) (fitter, error) {
	filler, err := c.NewFiller()
	if filler != nil || err != nil {
		return libraryFitter{filler}, err
	}
	compressor, err := c.NewBareCompressor()
	return &searchFitter{Compressor: compressor}, err
}

// A libraryFitter uses a library that can stop at a size, and so needs no guess.
type libraryFitter struct{ codec.Filler }

func (f libraryFitter) fit(dst, src []byte, _ int) (size, taken int, err error) {
	return f.Fill(dst, src)
}

// A searchFitter uses a compressor that cannot stop at a size.
type searchFitter struct {
	codec.Compressor
	out []byte // the output of the latest attempt
}

const (
	fullEnough  = 96 // A result is accepted if it fills this percentage of its blocks.
	maxAttempts = 4  // After this many attempts, any result that fits is accepted.
)

// An attempt records the length of a prefix (taken) and the length of its compressed form (size).
type attempt struct{ taken, size int }

func (s *searchFitter) fit(dst, src []byte, guess int) (size, taken int, err error) {
	room := len(dst)
	minTaken := room + room/16 // If this many bytes do not fit, compression gains too little.
	// The bounds of the search are the longest prefix that fitted and the shortest that overflowed. Until
	// an attempt overflows, over.taken is just past the end of src and over.size is 0.
	fits, over := attempt{}, attempt{taken: len(src) + 1}
	next := scale(guess, aimSize(room), room)
	if len(src) <= guess {
		next = len(src)
	}
	overflows := 0
	for attempts := 1; ; attempts++ {
		t := attempt{taken: min(max(next, minTaken, fits.taken+1), over.taken-1)}
		if s.out, err = s.Compress(slices.Grow(s.out[:0], codec.Bound(t.taken)), src[:t.taken]); err != nil {
			return 0, 0, err
		}
		t.size = len(s.out)
		if t.size <= room {
			fits = t
			copy(dst, s.out)
		} else {
			over = t
			overflows++
		}
		// The target is the compressed size that counts as completely full. It is all of dst at first. Once a
		// result fills at least half of dst, the target is only the end of that result's last block.
		target := room
		if fits.size >= room/2 {
			target = int(roundUp(int64(fits.size), blockSize))
		}
		exhausted := over.taken <= max(minTaken, fits.taken+1)
		isFull := fits.size*100 >= target*fullEnough
		if exhausted || isFull || fits.taken > 0 && attempts >= maxAttempts {
			return fits.size, fits.taken, nil
		}
		aim := target - blockSize/50 // The margin is 2% of a block.
		if fits.size < room/2 {
			aim = aimSize(room)
		}
		// Sizes do not grow evenly, so each overflow after the first lowers the aim by 4%.
		next = interpolate(fits, over, aim-max(overflows-1, 0)*aim/25)
		if fits.taken == 0 && attempts >= maxAttempts { // The start compresses much worse than the rest.
			next = min(next, over.taken/2)
		}
	}
}

// interpolate estimates the length of the prefix that compresses to size bytes.
func interpolate(fits, over attempt, size int) int {
	if over.size == 0 { // No attempt has overflowed yet.
		return scale(fits.taken, size, fits.size)
	}
	return fits.taken + scale(over.taken-fits.taken, size-fits.size, over.size-fits.size)
}

// aimSize returns the compressed size to aim for. An overflow costs a whole attempt, so a pcluster
// of many blocks gets a wide margin.
func aimSize(room int) int {
	if room < 16*blockSize {
		return room - blockSize/50
	}
	return room - room/8
}

// scale returns n*numerator/denominator, but at most 1 GiB.
func scale(n, numerator, denominator int) int {
	return int(min(int64(n)*int64(numerator)/int64(denominator), 1<<30))
}
