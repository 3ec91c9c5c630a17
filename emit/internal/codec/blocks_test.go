package codec

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/adler32"
	"math/rand/v2"
	"os/exec"
	"slices"
	"testing"

	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

func randomSettings(r *rand.Rand, f *format, portable bool) Settings {
	s := Settings{Name: f.name, Portable: portable, Block: 4096 << r.IntN(7)}
	if r.IntN(2) == 0 {
		s.Level = 1 + r.IntN(f.maxLevel)
	}
	switch f.name {
	case "xz":
		s.DictSize = min(sample.Pick(r, 0, 8<<10, 12<<10, 48<<10, 64<<10, 96<<10, 128<<10), max(s.Block, 8<<10))
		s.Extreme, s.Model = r.IntN(4) == 0, sample.Pick(r, nil, &Model{0, 2, 2}, &Model{4, 0, 0})
		if !portable {
			s.BCJ = sample.Pick(r, nil, []string{"x86"}, []string{"armthumb", "sparc"})
		}
	case "lz4":
		s.HC, s.Acceleration = r.IntN(2) == 0, r.IntN(20)
	case "lzo":
		s.Algorithm = sample.Pick(r, LZOAlgorithms...)
	}
	return s
}

// decoder returns a program that shares no code with the compressor, and the
// block in the frame that the program wants.
func decoder(s *Settings, block []byte, size int) (program []string, input []byte) {
	le, be := binary.LittleEndian, binary.BigEndian
	switch s.Name {
	case "gzip":
		const script = "import sys, zlib; sys.stdout.buffer.write(zlib.decompress(sys.stdin.buffer.read()))"
		return []string{"python3", "-c", script}, block
	case "lz4":
		return []string{"lz4", "-dc"},
			slices.Concat([]byte("\x02\x21\x4c\x18"), le.AppendUint32(nil, uint32(len(block))), block)
	case "lzo":
		header := []byte("\x10\x30\x20\x80\x09\x40\x01\x05\x03\x00\x00\x00" +
			"\x00\x00\x81\xa4\x00\x00\x00\x00\x00\x00\x00\x00\x00")
		sizes := be.AppendUint32(be.AppendUint32(nil, uint32(size)), uint32(len(block)))
		header = be.AppendUint32(header, adler32.Checksum(header))
		return []string{"lzop", "-dc"},
			slices.Concat([]byte("\x89LZO\x00\r\n\x1a\n"), header, sizes, block, make([]byte, 4))
	}
	return []string{s.Name, "-dc"}, block
}

func TestOthersDecodeEveryBlock(t *testing.T) {
	need.Tools(t, "python3", "zstd", "xz", "lz4", "lzop", "libdeflate.so.0", "liblzo2.so.2")
	for _, f := range formats {
		for _, portable := range []bool{false, true} {
			if portable && f.portable == nil {
				continue
			}
			t.Run(fmt.Sprint(f.name, ",portable=", portable), func(t *testing.T) {
				t.Parallel()
				for seed := range map[bool]int{false: 10, true: 30}[f.name == "xz"] {
					r := sample.Rand(seed)
					c, err := New(randomSettings(r, &f, portable))
					sample.Check(t, err)
					// Long runs of noise make a compressor store parts of the block uncompressed.
					size := sample.Pick(r, c.Block, c.Block, 1+r.IntN(c.Block))
					data := sample.Bytes(r, size, sample.Pick(r, 300, 20_000, 70_000))
					checkBlock(t, c, data)
				}
			})
		}
	}
}

func checkBlock(t *testing.T, c *Codec, data []byte) {
	t.Helper()
	compressor, err := c.NewCompressor()
	sample.Check(t, err)
	defer compressor.Close()
	block, err := compressor.Compress(make([]byte, Bound(len(data))), data)
	sample.Check(t, err)
	if len(block) == 0 || len(block) >= len(data) {
		return // A block that does not shrink is stored uncompressed.
	}
	program, input := decoder(&c.Settings, block, len(data))
	cmd := exec.CommandContext(t.Context(), program[0], program[1:]...)
	cmd.Stdin = bytes.NewReader(input)
	if got, err := cmd.Output(); err != nil || !bytes.Equal(got, data) {
		t.Errorf("%s: %d bytes came back as %d (%v)", c.Key(), len(data), len(got), err)
	}
}

func TestPortableXZWithSmallDictionary(t *testing.T) {
	need.Tools(t, "xz")
	for _, dict := range []int{8 << 10, 48 << 10, 64 << 10, 96 << 10, 128 << 10} {
		for _, size := range []int{dict + 1, 20_000, 64 << 10, 256 << 10} {
			c, err := New(Settings{Name: "xz", Portable: true, Block: 1 << 20, DictSize: dict})
			sample.Check(t, err)
			noise := make([]byte, size)
			_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
			checkBlock(t, c, append(make([]byte, 3000), noise...))
			checkBlock(t, c, append(noise, make([]byte, 3000)...))
		}
	}
}
