package erofs

import (
	"slices"

	"mogrify/emit/internal/codec"
)

// A fitter compresses as much of a segment as fits into one physical cluster.
type fitter interface {
	// fit compresses the first taken bytes of src into the first size bytes of dst,
	// which is a whole number of blocks. Guess is about how many bytes will fit.
	fit(dst, src []byte, guess int) (size, taken int, err error)
	Close()
}

func newFitter(c *codec.Codec) (fitter, error) {
	filler, err := c.NewFiller()
	if filler != nil || err != nil {
		return libraryFitter{filler}, err
	}
	compressor, err := c.NewBareCompressor()
	return &search{Compressor: compressor}, err
}

// A libraryFitter uses a library that can stop at a size, and so needs no guess.
type libraryFitter struct{ codec.Filler }

func (f libraryFitter) fit(dst, src []byte, _ int) (size, taken int, err error) {
	return f.Fill(dst, src)
}

// A search fits with a compressor that cannot stop at a size. A cluster need not
// be full, only a whole number of blocks. So a large one nearly always takes the
// first try, and a small one interpolates until little of its last block is empty.
type search struct {
	codec.Compressor
	out []byte
}

const (
	fullEnough = 96 // percent of the blocks that a result takes
	mostTries  = 4  // once one has fitted
)

// A try is how large some bytes came out.
type try struct{ taken, size int }

func (s *search) fit(dst, src []byte, guess int) (size, taken int, err error) {
	room := len(dst)
	least := room + room/16 // if that does not fit, there is little to gain
	fits, over := try{}, try{taken: len(src) + 1}
	next := scale(guess, aim(room), room)
	if len(src) <= guess {
		next = len(src)
	}
	misses := 0
	for tries := 1; ; tries++ {
		t := try{taken: min(max(next, least, fits.taken+1), over.taken-1)}
		if s.out, err = s.Compress(slices.Grow(s.out[:0], codec.Bound(t.taken)), src[:t.taken]); err != nil {
			return 0, 0, err
		}
		t.size = len(s.out)
		if t.size <= room {
			fits = t
			copy(dst, s.out)
		} else {
			over = t
			misses++
		}
		target := room
		if fits.size >= room/2 {
			target = int(roundUp(int64(fits.size), blockSize))
		}
		if over.taken <= max(least, fits.taken+1) || fits.size*100 >= target*fullEnough || fits.taken > 0 && tries >= mostTries {
			return fits.size, fits.taken, nil
		}
		size := target - blockSize/50
		if fits.size < room/2 {
			size = aim(room)
		}
		// Sizes do not grow evenly, so each further miss makes it more careful.
		next = interpolate(fits, over, size-max(misses-1, 0)*size/25)
		if fits.taken == 0 && tries >= mostTries { // the start is much denser than the rest
			next = min(next, over.taken/2)
		}
	}
}

// interpolate guesses how many bytes come out at size.
func interpolate(fits, over try, size int) int {
	if over.size == 0 {
		return scale(fits.taken, size, fits.size)
	}
	return fits.taken + scale(over.taken-fits.taken, size-fits.size, over.size-fits.size)
}

// aim is the size to try for. An overflow costs a whole try, so a cluster of
// many blocks keeps its distance.
func aim(room int) int {
	if room < 16*blockSize {
		return room - blockSize/50
	}
	return room - room/8
}

func scale(n, by, over int) int { return int(min(int64(n)*int64(by)/int64(over), 1<<30)) }
