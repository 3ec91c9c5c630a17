package codec

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

func compressWith(t *testing.T, command string, data []byte) []byte {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", "-c", command)
	cmd.Stdin = bytes.NewReader(data)
	packed, err := cmd.Output()
	sample.Check(t, err)
	return packed
}

// A decoder leaves its input at the first byte after its stream, whatever that byte is.
func TestDecodersStopAtTheirEnd(t *testing.T) {
	need.Tools(t, "gzip", "bzip2", "xz", "zstd", "lz4", "lzop")
	plain := sample.Bytes(sample.Rand(1), 200_000, 300)
	decoders := []struct {
		command string
		open    func(*bufio.Reader) (io.ReadCloser, error)
	}{
		{"gzip", openGzip},
		{"gzip -1", openPortableGzip},
		{"bzip2 -1", openBzip2},
		{"zstd", openZstd},
		{"xz -1", openXZ},
		{"xz -1 --check=crc32", openPortableXZ},
		{"xz -1 --check=sha256 -T2 --block-size=50001", openPortableXZ},
		{"xz -1 --check=none", openPortableXZ},
		{"xz -1 --format=lzma", openLZMA},
		{"xz -2 --format=lzma", openPortableLZMA},
		{"lz4 -l", openLegacyLZ4},
		{"lz4", openLZ4},
		{"lz4 -B4 -BX --no-frame-crc", openLZ4},
		{"lzop", openLzop},
	}
	followers := map[string][]byte{
		"nothing": {}, "a zero": {0}, "zeros": make([]byte, 9), "a cpio": []byte("07070100000001"),
		"gzip with a time": slices.Concat([]byte("\x1f\x8b\x08\x00\xf3\x41\x62\x65\x00\x03"), compressWith(t, "gzip", plain)[10:]),
		"padded lzma":      slices.Concat([]byte{0}, compressWith(t, "xz -1 --format=lzma", plain)),
	}
	for _, command := range []string{
		"gzip -n", "bzip2", "zstd", "xz -1", "xz --format=lzma --lzma1=preset=0,dict=16MiB", "lz4 -l", "lz4", "lzop",
	} {
		followers[command] = compressWith(t, command, plain[:5000])
	}
	for _, decoder := range decoders {
		packed := compressWith(t, decoder.command, plain)
		for name, follower := range followers {
			if bytes.HasPrefix(follower, packed[:3]) { // Some decoders go on with the next member.
				continue
			}
			t.Run(decoder.command+" before "+name, func(t *testing.T) {
				in := bufio.NewReader(bytes.NewReader(slices.Concat(packed, follower)))
				r, err := decoder.open(in)
				sample.Check(t, err)
				got, err := io.ReadAll(r)
				sample.Check(t, errors.Join(err, r.Close()))
				rest, err := io.ReadAll(in)
				sample.Check(t, err)
				if !bytes.Equal(got, plain) || !bytes.Equal(rest, follower) {
					t.Errorf("got %d bytes and left %d, want %d and %d", len(got), len(rest), len(plain), len(follower))
				}
			})
		}
		t.Run(decoder.command+" cut short", func(t *testing.T) {
			r, err := decoder.open(bufio.NewReader(bytes.NewReader(packed[:len(packed)-7])))
			sample.Check(t, err)
			defer r.Close()
			if _, err := io.ReadAll(r); err == nil {
				t.Error("no error")
			}
		})
	}
}

// A block of 93 bytes starts with the magic of lzma.
func TestLegacyLZ4BlockThatLooksLikeLZMA(t *testing.T) {
	plain := strings.Repeat("x", 91)
	block := "\x5d\x00\x00\x00\xf0\x4c" + plain
	got, err := io.ReadAll(NewReader(bufio.NewReader(strings.NewReader(lz4LegacyMagic + block + block))))
	sample.Check(t, err)
	if d := cmp.Diff(plain+plain, string(got)); d != "" {
		t.Errorf("(-want +got):\n%s", d)
	}
}

func TestWindowOverTheLimit(t *testing.T) {
	// These are headers alone: zstd and xz ask for 3 GiB, and lzma for 2.5 GiB.
	const xzHeaders = "\xfd7zXZ\x00\x00\x01\x69\x22\xde\x36\x02\x00\x21\x01\x27\x00\x00\x00\x00\x00\x00\x00"
	for _, test := range []struct {
		name, stream string
		open         func(*bufio.Reader) (io.ReadCloser, error)
		want         string
	}{
		{"zstd", "\x28\xb5\x2f\xfd\x00\xac\x01\x00\x00", openZstd, "its zstd stream needs 3072 MiB of memory to decompress, and the limit is 2048 MiB"},
		{"xz", xzHeaders, openPortableXZ, "its xz stream needs 3072 MiB of memory to decompress, and the limit is 2048 MiB"},
		{"lzma", "\x5d\x00\x00\x00\xa0" + strings.Repeat("\xff", 8), openPortableLZMA, "its lzma stream needs 2560 MiB of memory to decompress, and the limit is 2048 MiB"},
	} {
		r, err := test.open(bufio.NewReader(strings.NewReader(test.stream)))
		if err == nil {
			_, err = io.ReadAll(r)
			sample.Check(t, r.Close())
		}
		format := streamFormat{name: test.name}
		if d := cmp.Diff(test.want, format.explain(err).Error()); d != "" {
			t.Errorf("(-want +got):\n%s", d)
		}
	}
}

func TestZstdFrameHeaders(t *testing.T) {
	const magic, block = "\x28\xb5\x2f\xfd", "\x09\x00\x00a" // The content is "a".
	// This header has a window size, a dictionary ID of four bytes, and a content size of eight bytes.
	const longest = magic + "\xc3\x00" + "\x00\x00\x00\x00" + "\x01\x00\x00\x00\x00\x00\x00\x00"
	const damaged = "its zstd stream is damaged or cut short "
	for _, test := range []struct{ name, stream, want string }{
		{"the longest header", longest + block, "a"},
		{"half a header", longest[:9], damaged + "(it ends too early)"},
		{"a reserved bit", magic + "\x08\x00" + block, damaged + "(reserved bit set on frame header)"},
	} {
		plain, _, err := inflateAll(NewReader, bufio.NewReader(strings.NewReader(test.stream)))
		got := string(plain)
		if err != nil {
			got = err.Error()
		}
		if d := cmp.Diff(test.want, got); d != "" {
			t.Errorf("%s (-want +got):\n%s", test.name, d)
		}
	}
}

func TestReadErrorBetweenMembersIsNoEnd(t *testing.T) {
	member, _ := randomMember(t, sample.Rand(1))
	in := io.MultiReader(bytes.NewReader(member), iotest.ErrReader(io.ErrClosedPipe))
	r := NewReader(bufio.NewReader(in))
	defer r.Close()
	if _, err := io.ReadAll(r); err == nil || !strings.Contains(err.Error(), io.ErrClosedPipe.Error()) {
		t.Errorf("got %v, want %v", err, io.ErrClosedPipe)
	}
}
