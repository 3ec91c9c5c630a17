package codec

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/adler32"
	"hash/crc32"
	"io"
	"slices"
)

// These are flags in the header of an lzop file (conf.h in lzop's source).
const (
	lzopAdler       = 0x001
	lzopPackedAdler = 0x002
	lzopExtra       = 0x040
	lzopCRC         = 0x100
	lzopPackedCRC   = 0x200
	lzopFilter      = 0x800
)

func openLzop(r *bufio.Reader) (io.ReadCloser, error) {
	// The magic is followed by these fields, with their widths in bits: three versions (16 each),
	// method (8), level (8), flags (32), mode (32), time (64), the size of the name (8), the name,
	// and a checksum (32).
	const flagsAt, nameSizeAt = len(lzopMagic) + 8, len(lzopMagic) + 24
	b := &blockReader{r: r}
	if err := b.readPacked(nameSizeAt + 1); err != nil {
		return nil, err
	}
	flags := binary.BigEndian.Uint32(b.packed[flagsAt:])
	if flags&(lzopExtra|lzopFilter) != 0 {
		return nil, errors.New("filters and extra fields are not supported")
	}
	b.next = func() error { return b.nextLzop(flags) }
	// Skip the name and the checksum.
	return io.NopCloser(b), b.readPacked(int(b.packed[nameSizeAt]) + 4)
}

// nextLzop decompresses the next block. A block starts with its decompressed and compressed sizes, and
// then has the checksums that the flags announce. A decompressed size of 0 ends the file.
func (b *blockReader) nextLzop(flags uint32) (err error) {
	// readWordIf reads an optional field. After an error it reads nothing more.
	readWordIf := func(present bool) uint32 {
		if present && err == nil {
			err = b.readPacked(4)
			return binary.BigEndian.Uint32(b.packed)
		}
		return 0
	}
	size := readWordIf(true)
	if size == 0 && err == nil {
		return io.EOF
	}
	packedSize := readWordIf(true)
	adler := readWordIf(flags&lzopAdler != 0)
	crc := readWordIf(flags&lzopCRC != 0)
	// The checksums of the compressed bytes are skipped. A block that has not shrunk has none.
	readWordIf(flags&lzopPackedAdler != 0 && packedSize < size)
	readWordIf(flags&lzopPackedCRC != 0 && packedSize < size)
	// lzop's own limit on the size of a block is 64 MiB.
	if err == nil && (size > 64<<20 || packedSize > size) {
		err = errDamagedBlock
	}
	if err == nil {
		err = b.readPacked(int(packedSize))
	}
	if err != nil {
		return err
	}
	b.plain = slices.Grow(b.plain[:0], int(size))[:size]
	n := copy(b.plain, b.packed) // A block that has not shrunk is stored as it is.
	if packedSize < size {
		n, err = unlzo(b.plain, b.packed)
	}
	switch {
	case err != nil || n != int(size),
		flags&lzopAdler != 0 && adler32.Checksum(b.plain) != adler,
		flags&lzopCRC != 0 && crc32.ChecksumIEEE(b.plain) != crc:
		return errDamagedBlock
	}
	return nil
}
