package codec

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/zstd"
)

// DecompressCluster fills dst by decompressing src, which is in the format that [Codec.NewBareCompressor]
// writes for the named codec. If partial is set, src may decompress to more than dst holds, and may
// be followed by unrelated bytes. DecompressCluster is safe for concurrent use.
func DecompressCluster(name string, dst, src []byte, partial bool) (err error) {
	switch {
	case len(dst) == 0 || len(src) == 0:
		return errDamagedBlock
	case name == "gzip":
		err = expandDeflate(dst, src)
	case name == "xz":
		err = expandMicroLZMA(dst, src, partial)
	case !partial:
		err = expandWhole(name, dst, src)
	case name == "lz4":
		err = expandLZ4Start(dst, src)
	default:
		err = expandZstdStart(dst, src)
	}
	if err != nil && !errors.Is(err, errDamagedBlock) {
		return fmt.Errorf("%w: %w", errDamagedBlock, err)
	}
	return err
}

// expandWhole decompresses all of src, which must fill dst exactly.
func expandWhole(name string, dst, src []byte) error {
	n, err := NewDecompressor(name)(dst, src)
	if err == nil && n != len(dst) {
		return errDamagedBlock
	}
	return err
}

var flateReaders = sync.Pool{New: func() any { return flate.NewReader(nil) }}

// expandDeflate decodes raw DEFLATE until dst is full.
func expandDeflate(dst, src []byte) error {
	r, _ := flateReaders.Get().(interface {
		io.Reader
		flate.Resetter
	})
	defer flateReaders.Put(r)
	if err := r.Reset(bytes.NewReader(src), nil); err != nil {
		return err
	}
	_, err := io.ReadFull(r, dst)
	return err
}

// expandZstdStart decodes a zstd frame until dst is full.
func expandZstdStart(dst, src []byte) error {
	const largestWindow = 16 << 20 // more than a cluster holds
	r, err := zstd.NewReader(bytes.NewReader(src),
		zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(largestWindow), zstd.WithDecoderLowmem(true))
	if err != nil {
		return err
	}
	defer r.Close()
	_, err = io.ReadFull(r, dst)
	return err
}

// expandLZ4Start decodes an LZ4 block (lz4_Block_format.md) until dst is full. The Go library
// cannot stop within a block.
func expandLZ4Start(dst, src []byte) error {
	const minMatch = 4
	for at := 0; len(src) > 0; {
		token := src[0]
		var literals, match int
		literals, src = lz4Length(int(token>>4), src[1:])
		literals = min(literals, len(dst)-at)
		if literals > len(src) {
			break
		}
		at += copy(dst[at:], src[:literals])
		src = src[literals:]
		if at == len(dst) {
			return nil
		}
		if len(src) < 2 {
			break
		}
		from := at - int(src[0]) - int(src[1])<<8 // The distance of a match has 16 bits, little-endian.
		if from < 0 || from == at {
			break
		}
		match, src = lz4Length(int(token&15), src[2:])
		// A match may overlap its own output, so it can take several copies.
		for end := min(at+minMatch+match, len(dst)); at < end; {
			at += copy(dst[at:end], dst[from:at])
		}
		if at == len(dst) {
			return nil
		}
	}
	return errDamagedBlock
}

// lz4Length completes a length from the four bits in a token and the bytes of src that continue it.
// The value 15 in the token, or 255 in a byte, means that another byte follows. lz4Length also
// returns the rest of src.
func lz4Length(length int, src []byte) (int, []byte) {
	for more := length == 15; more && len(src) > 0; src = src[1:] {
		length += int(src[0])
		more = src[0] == 255
	}
	return length, src
}
