package deflate

import (
	"bytes"
	"compress/flate"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// sample mixes noise, skewed bytes, runs and copies, many from the edge of the window.
func sample(random *rand.Rand, size int) []byte {
	var data []byte
	for len(data) < size {
		count := 1 + random.IntN(1<<random.IntN(14))
		kind, distance := random.IntN(5), 1+random.IntN(1<<random.IntN(15))
		if kind == 4 {
			distance = Window - 2 + random.IntN(5)
		}
		for range count {
			switch {
			case kind == 0 || distance > len(data):
				data = append(data, byte(random.Uint32()))
			case kind == 1:
				data = append(data, byte(random.ExpFloat64()*3))
			default:
				data = append(data, data[len(data)-distance])
			}
		}
	}
	return data[:size]
}

func TestRoundTrip(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	noise := make([]byte, MaxInput)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	inputs := [][]byte{{0}, {0, 0, 0, 0}, make([]byte, MaxInput), noise, bytes.Repeat(noise[:Window], 16)}
	for range 40 {
		inputs = append(inputs, sample(random, MaxInput), sample(random, 1+random.IntN(1<<random.IntN(17))))
	}
	for _, level := range []int{1, DefaultLevel, 12} {
		c := New(level)
		for i, input := range inputs {
			packed, err := c.Compress(nil, input)
			if err != nil {
				t.Fatal(err)
			}
			got, err := io.ReadAll(flate.NewReader(bytes.NewReader(packed)))
			if err != nil || !bytes.Equal(got, input) {
				t.Fatalf("input %d at level %d does not come back: %v", i, level, err)
			}
			if slices.ContainsFunc(c.matcher.sequences, func(s sequence) bool { return s.distance >= Window }) {
				t.Errorf("input %d at level %d has a match from outside the window", i, level)
			}
			if fresh, _ := New(level).Compress(nil, input); !bytes.Equal(fresh, packed) {
				t.Errorf("input %d at level %d depends on the inputs before it", i, level)
			}
		}
	}
}

func TestCodesAreCompleteWithinTheLimit(t *testing.T) {
	fibonacci := []uint32{1, 1}
	for len(fibonacci) < 22 {
		fibonacci = append(fibonacci, fibonacci[len(fibonacci)-1]+fibonacci[len(fibonacci)-2])
	}
	for _, test := range []struct {
		counts         []uint32
		limit, longest int
	}{
		{fibonacci, maxCodeBits, maxCodeBits},
		{fibonacci[:codeLengthSymbols], maxCodeLengthBits, maxCodeLengthBits},
		{[]uint32{0, 0, 0}, maxCodeBits, 1},
		{[]uint32{0, 0, 9}, maxCodeBits, 1},
	} {
		lengths := make([]uint8, len(test.counts))
		codeLengths(lengths, test.counts, test.limit)
		sum := 0
		for _, length := range lengths {
			if length > 0 {
				sum += 1 << (maxCodeBits - length)
			}
		}
		if diff := cmp.Diff([]int{1 << maxCodeBits, test.longest}, []int{sum, int(slices.Max(lengths))}); diff != "" {
			t.Errorf("the Kraft sum and the longest codeword for %v: %s", test.counts, diff)
		}
	}
}
