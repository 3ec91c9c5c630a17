package blocks

import (
	"bufio"
	"bytes"
	"fmt"
	"hash/crc32"
	"io"
	"os/exec"
	"testing"

	"mogrify/emit/internal/codec"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

// Both the codec's own program and our decoder can read a stream of any number of parts.
func TestStreams(t *testing.T) {
	need.Tools(t, "gzip", "zstd", "xz", "lz4")
	entry := sample.Bytes(sample.Rand(1), 64<<10, 500)
	for _, s := range []codec.Settings{
		{Name: "gzip"}, {Name: "gzip", Members: true}, {Name: "zstd"}, {Name: "zstd", OneFrame: true},
		{Name: "xz"}, {Name: "lz4", OneFrame: true},
	} {
		for _, s.Portable = range []bool{false, true} {
			for _, entries := range []int{1, 16, 200} {
				if entries > 16 && (testing.Short() || s.Portable && s.Name == "xz") {
					continue
				}
				t.Run(fmt.Sprint(s.Name, s.OneFrame, s.Portable, entries), func(t *testing.T) {
					s.Level, s.Stream = 1, true
					packed, want := compress(t, s, entry, entries), bytes.Repeat(entry, entries)
					cmd := exec.CommandContext(t.Context(), s.Name, "-dc")
					cmd.Stdin = bytes.NewReader(packed)
					if got, err := cmd.Output(); err != nil || !bytes.Equal(got, want) {
						t.Errorf("%s read back %d bytes, %v", s.Name, len(got), err)
					}
					r := codec.NewReader(bufio.NewReader(bytes.NewReader(packed)))
					defer r.Close()
					if got, err := io.ReadAll(r); err != nil || !bytes.Equal(got, want) {
						t.Errorf("we read back %d bytes, %v", len(got), err)
					}
				})
			}
		}
	}
}

func compress(t *testing.T, s codec.Settings, entry []byte, entries int) []byte {
	t.Helper()
	c, err := codec.New(s)
	sample.Check(t, err)
	var packed bytes.Buffer
	w, err := NewWriter(t.Context(), &packed, c, Options{Jobs: 2, NewCompressor: c.NewCompressor})
	sample.Check(t, err)
	defer w.Close()
	for i := range entries {
		w.StartEntry(fmt.Sprint(i), int64(len(entry)))
		_, err = w.Write(entry)
		sample.Check(t, err)
	}
	sample.Check(t, w.Finish())
	return packed.Bytes()
}

// A partRecorder records the checksum of each part that it compresses.
type partRecorder struct {
	codec.Compressor
	seen map[uint32]bool
}

func (c partRecorder) Compress(dst, src []byte) ([]byte, error) {
	c.seen[crc32.ChecksumIEEE(src)] = true
	return c.Compressor.Compress(dst, src)
}

func TestLargeEntryKeepsItsParts(t *testing.T) {
	c, err := codec.New(codec.Settings{Name: "gzip", Level: 1, Stream: true, Portable: true})
	sample.Check(t, err)
	large, seen := sample.Bytes(sample.Rand(1), 2*c.NewFraming().Sizes().Max, 500), map[uint32]bool{}
	for _, before := range []int{100, 200} {
		o := Options{Jobs: 1, NewCompressor: func() (codec.Compressor, error) {
			inner, err := c.NewCompressor()
			return partRecorder{inner, seen}, err
		}}
		w, err := NewWriter(t.Context(), io.Discard, c, o)
		sample.Check(t, err)
		for _, entry := range [][]byte{large[:before], large} {
			w.StartEntry("name", int64(len(entry)))
			_, err = w.Write(entry)
			sample.Check(t, err)
		}
		sample.Check(t, w.Finish())
		w.Close()
	}
	if len(seen) != 4 {
		t.Errorf("%d different parts, want one for each small entry and two for the large", len(seen))
	}
}
