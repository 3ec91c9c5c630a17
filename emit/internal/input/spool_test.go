package input

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit/internal/codec"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

const testBlock = 64 << 10

func newCodec(t *testing.T, name string) *codec.Codec {
	t.Helper()
	level := map[string]int{"gzip": 1, "zstd": 10}[name]
	c, err := codec.New(codec.Settings{Name: name, Level: level, Block: testBlock})
	sample.Check(t, err)
	return c
}

func spoolBytes(s *Set, data []byte) (*tree.Content, error) {
	return s.Spool(func(w io.Writer) { _, _ = w.Write(data) }) // Spool returns the error.
}

func readRange(t *testing.T, content *tree.Content, from, to int) []byte {
	t.Helper()
	r, err := content.Open()
	sample.Check(t, err)
	data := make([]byte, to-from)
	_, err = r.ReadAt(data, int64(from))
	sample.Check(t, err)
	return data
}

// Two streams take turns, so that neither has contiguous addresses.
func TestSpoolRoundTrip(t *testing.T) {
	for seed := range 24 {
		r := sample.Rand(seed)
		set := &Set{Spooling: Spooling{Jobs: 1 + r.IntN(4), Cached: r.IntN(4) == 0}}
		if name := []string{"", "lz4", "gzip", "zstd"}[seed%4]; name != "" {
			set.Spooling.Codec = newCodec(t, name)
		}
		var files [2][][]byte
		for i := range files {
			for range 12 {
				size := max(sample.Pick(r, 0, 0, 1, 2, 9)*testBlock+sample.Pick(r, -1, 0, 1, r.IntN(testBlock)), 0)
				data := sample.Bytes(r, size, sample.Pick(r, 300, 200_000))
				if len(files[i]) > 0 && r.IntN(5) == 0 {
					data = sample.Pick(r, files[i]...)
				}
				files[i] = append(files[i], data)
			}
		}
		streams := [2]*Stream{
			set.NewPipeStream(t.Context(), bytes.NewReader(bytes.Join(files[0], nil))),
			set.NewStream(t.Context(), io.NopCloser(bytes.NewReader(bytes.Join(files[1], nil)))),
		}
		want := map[*tree.Content][]byte{}
		for n := range files[0] {
			for i, stream := range streams {
				content, err := stream.Content(int64(len(files[i][n])), nil)
				sample.Check(t, err)
				want[content] = files[i][n]
			}
		}
		for i, stream := range streams {
			sample.Check(t, stream.Close())
			content, err := spoolBytes(set, files[i][0])
			sample.Check(t, err)
			want[content] = files[i][0]
		}
		for content, data := range want {
			from := r.IntN(len(data) + 1)
			to := from + r.IntN(len(data)-from+1)
			whole, part := readRange(t, content, 0, int(content.Size)), readRange(t, content, from, to)
			if !bytes.Equal(whole, data) || !bytes.Equal(part, data[from:to]) {
				t.Errorf("seed %d: a content of %d bytes has changed", seed, len(data))
			}
		}
		set.Close()
	}
}

func TestSpooledDuplicatesAndZerosTakeNoSpace(t *testing.T) {
	set := &Set{Spooling: Spooling{Jobs: 1}}
	defer set.Close()
	block := sample.Bytes(sample.Rand(1), bufferSize, 300)
	for _, data := range [][]byte{bytes.Repeat(block, 3), make([]byte, 2*bufferSize), block} {
		_, err := spoolBytes(set, data)
		sample.Check(t, err)
	}
	if got := set.spool.scratchSize.Load(); got != bufferSize {
		t.Errorf("the scratch file has %d bytes, want %d", got, bufferSize)
	}
}

func TestReadCompressed(t *testing.T) {
	gzip := newCodec(t, "gzip")
	set := &Set{Spooling: Spooling{Codec: gzip}}
	defer set.Close()
	data := sample.Bytes(sample.Rand(1), 2*testBlock+5000, 300)
	content, err := spoolBytes(set, data)
	sample.Check(t, err)
	compressor, err := gzip.NewCompressor()
	sample.Check(t, err)
	defer compressor.Close()
	second, err := compressor.Compress(make([]byte, codec.Bound(testBlock)), data[testBlock:2*testBlock])
	sample.Check(t, err)
	for _, test := range []struct {
		name         string
		offset, size int
		codec        *codec.Codec
		want         []byte
	}{
		{"a block", testBlock, testBlock, gzip, second},
		{"another codec", testBlock, testBlock, newCodec(t, "lz4"), []byte{}},
		{"half a block", testBlock, testBlock / 2, gzip, []byte{}},
		{"across two blocks", 1, testBlock, gzip, []byte{}},
		{"the tail", 2 * testBlock, 5000, gzip, []byte{}},
	} {
		_, start := content.Store()
		got := make([]byte, test.size)
		n, err := set.spool.file.ReadCompressed(got, start+int64(test.offset), test.size, &test.codec.Settings)
		sample.Check(t, err)
		if !bytes.Equal(got[:n], test.want) {
			t.Errorf("%s: got %d bytes, want %d", test.name, n, len(test.want))
		}
	}
}

func TestScratchWithoutTMPDIR(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("TMPDIR", filepath.Join(dir, "absent"))
	const inTMPDIR = "cannot keep it in TMPDIR: no such file or directory"
	for _, test := range []struct {
		beside []string
		want   string
	}{
		{nil, inTMPDIR},
		{[]string{"gone/a"}, inTMPDIR + "; nor in the directory gone: no such file or directory"},
		{[]string{"gone/a", "b"}, "content"},
	} {
		set := &Set{Spooling: Spooling{Beside: test.beside}}
		content, err := spoolBytes(set, []byte("content"))
		var got string
		if err != nil {
			got = err.Error()
		} else {
			got = string(readRange(t, content, 0, int(content.Size)))
		}
		if d := cmp.Diff(test.want, got); d != "" {
			t.Errorf("beside %q (-want +got):\n%s", test.beside, d)
		}
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("beside %q: %s has a name", test.beside, left[0].Name())
		}
		set.Close()
	}
}
