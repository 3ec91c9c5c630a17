// Package tarball reads and writes tars. It writes ustar, with pax records where
// an entry needs them, through archive/tar. It reads every dialect itself, since
// that package passes over global records, refuses long sparse maps, and does
// not say where a content lies.
package tarball

import (
	"archive/tar"
	"bytes"
	"encoding/binary"
	"errors"
	"math"

	"mogrify/transform/tree"
)

const blockSize = 512

var typeFlags = [16]byte{
	tree.File: tar.TypeReg, tree.Dir: tar.TypeDir, tree.Symlink: tar.TypeSymlink,
	tree.Char: tar.TypeChar, tree.Block: tar.TypeBlock, tree.Fifo: tar.TypeFifo,
}

// The types that archive/tar has no name for.
const (
	typeOldFile         = 0
	typeDumpDir         = 'D' // of GNU's incremental archives
	typeVolumeLabel     = 'V'
	typeContinued       = 'M' // the rest of a file from the volume before
	typeSolarisExtended = 'X'
	typeSolarisACL      = 'A'
)

// The keys of pax records that POSIX does not have.
const (
	keyXattr           = "SCHILY.xattr."
	keyLibarchiveXattr = "LIBARCHIVE.xattr."
	keyACL             = "SCHILY.acl."
	keySELinux         = "RHT.security.selinux"
	keySparse          = "GNU.sparse."
)

// A block is a header. Its numbers are in octal, or in GNU's base 256.
type block [blockSize]byte

func (b *block) name() []byte      { return b[0:100] }
func (b *block) mode() []byte      { return b[100:108] }
func (b *block) uid() []byte       { return b[108:116] }
func (b *block) gid() []byte       { return b[116:124] }
func (b *block) size() []byte      { return b[124:136] }
func (b *block) time() []byte      { return b[136:148] }
func (b *block) checksum() []byte  { return b[148:156] }
func (b *block) typeFlag() byte    { return b[156] }
func (b *block) target() []byte    { return b[157:257] }
func (b *block) user() []byte      { return b[265:297] }
func (b *block) group() []byte     { return b[297:329] }
func (b *block) major() []byte     { return b[329:337] }
func (b *block) minor() []byte     { return b[337:345] }
func (b *block) hasNames() bool    { return string(b[257:262]) == "ustar" }
func (b *block) gnuSparse() []byte { return b[386:483] } // four pairs, and whether more follow
func (b *block) gnuSize() []byte   { return b[483:495] }

// prefix returns the directories before the name, where the dialect has them.
func (b *block) prefix() []byte {
	switch {
	case string(b[257:263]) != "ustar\x00":
		return nil
	case string(b[508:]) == "tar\x00": // star keeps two times after it
		return b[345:476]
	}
	return b[345:500]
}

// valid checks the checksum, which some old programs took over signed bytes.
func (b *block) valid() bool {
	want, err := parseNumber(b.checksum())
	// Four sums of 16 bits run side by side, of the bytes and of their high bits.
	const low, ones, fold = 0x00ff00ff00ff00ff, 0x0001000100010001, 48
	var sums, highs uint64
	for i := 0; i < blockSize; i += 8 {
		word := binary.LittleEndian.Uint64(b[i:])
		sums += word&low + word>>8&low
		highs += word>>7&ones + word>>15&ones
	}
	sum, high := int64(8*' '+sums&0xffff+sums>>16&0xffff+sums>>32&0xffff+sums>>48), int64(highs*ones>>fold)
	for _, c := range b.checksum() {
		sum, high = sum-int64(c), high-int64(c>>7)
	}
	// A blank field reads as 0, which is also the signed sum of some MBRs.
	isBlank := len(bytes.Trim(b.checksum(), " \x00")) == 0
	return err == nil && !isBlank && (want == sum || want == sum-256*high)
}

// Is reports whether head is the start of a tar.
func Is(head []byte) bool {
	if len(head) < blockSize {
		return false
	}
	first := (*block)(head)
	return first.valid() && bytes.IndexByte(first[:], 0) >= 0 || len(head) >= 2*blockSize && tree.IsZero(head)
}

func text(field []byte) []byte {
	if end := bytes.IndexByte(field, 0); end >= 0 {
		return field[:end]
	}
	return field
}

var errNumber = errors.New("its header has a bad number")

func parseNumber(field []byte) (n int64, err error) {
	if field[0]&0x80 != 0 {
		n = int64(int8(field[0]<<1) >> 1)
		for _, c := range field[1:] {
			if n > math.MaxInt64>>8 || n < math.MinInt64>>8 {
				return 0, errNumber
			}
			n = n<<8 | int64(c)
		}
		return n, nil
	}
	for len(field) > 0 && (field[0] == ' ' || field[0] == 0) {
		field = field[1:]
	}
	for _, c := range field {
		if c == ' ' || c == 0 {
			break
		}
		if c < '0' || c > '7' {
			return 0, errNumber
		}
		n = n<<3 | int64(c-'0')
	}
	return n, nil
}
