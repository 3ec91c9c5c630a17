// Package tarball reads and writes tar archives. [Write] turns a tree into ustar, with pax
// records where an entry needs them, through archive/tar. [Read] adds the members of a tar in
// any dialect to an [input.Image]. It parses the headers itself, since archive/tar passes over
// global records, refuses long sparse maps, and does not say where a member's content lies.
// [List] reduces a container layer to a [Listing], which can be cached.
//
// The ustar and pax formats are specified in POSIX.1-2001, under the pax utility. GNU's
// extensions are described in the GNU tar manual, under "Tar Internals".
//
// Start reading at reader.go or writer.go. This file has the layout of a header block.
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

// typeFlags maps a kind of inode to the typeflag field of its header.
var typeFlags = [16]byte{
	tree.File: tar.TypeReg, tree.Dir: tar.TypeDir, tree.Symlink: tar.TypeSymlink,
	tree.Char: tar.TypeChar, tree.Block: tar.TypeBlock, tree.Fifo: tar.TypeFifo,
}

// The values of typeflag that archive/tar has no name for.
const (
	typeOldFile         = 0   // a regular file, in archives from before POSIX
	typeDumpDir         = 'D' // a directory in GNU's incremental archives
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

// A block is a header block, and its methods return the fields. Some fields have other names in
// POSIX: time (mtime), checksum (chksum), target (linkname), user (uname), group (gname), major
// (devmajor) and minor (devminor). Numbers are in octal, or in GNU's base 256.
type block [blockSize]byte

func (b *block) name() []byte        { return b[0:100] }
func (b *block) mode() []byte        { return b[100:108] }
func (b *block) uid() []byte         { return b[108:116] }
func (b *block) gid() []byte         { return b[116:124] }
func (b *block) size() []byte        { return b[124:136] }
func (b *block) time() []byte        { return b[136:148] }
func (b *block) checksum() []byte    { return b[148:156] }
func (b *block) typeFlag() byte      { return b[156] }
func (b *block) target() []byte      { return b[157:257] }
func (b *block) user() []byte        { return b[265:297] }
func (b *block) group() []byte       { return b[297:329] }
func (b *block) major() []byte       { return b[329:337] }
func (b *block) minor() []byte       { return b[337:345] }
func (b *block) hasOwnerNames() bool { return string(b[257:262]) == "ustar" }
func (b *block) gnuSparse() []byte   { return b[386:483] } // four pairs of offset and numbytes, then isextended
func (b *block) gnuSize() []byte     { return b[483:495] }

// prefix returns the field that holds the leading directories of a long name, or nil if the dialect has none.
func (b *block) prefix() []byte {
	switch {
	case string(b[257:263]) != "ustar\x00":
		return nil
	case string(b[508:]) == "tar\x00": // star shortens the field to make room for atime and ctime.
		return b[345:476]
	}
	return b[345:500]
}

// valid reports whether the checksum is right. The checksum is the sum of all bytes, with its own
// field taken as spaces. Some old programs summed signed bytes, which gives 256 less for each
// byte that has its high bit set.
func (b *block) valid() bool {
	want, err := parseNumber(b.checksum())
	// Each uint64 holds four 16-bit sums: sums adds up the bytes, and highs counts their high bits.
	// No sum overflows, since each takes only 128 bytes.
	const lowBytes, ones, topShift = 0x00ff00ff00ff00ff, 0x0001000100010001, 48
	var sums, highs uint64
	for i := 0; i < blockSize; i += 8 {
		word := binary.LittleEndian.Uint64(b[i:])
		sums += word&lowBytes + word>>8&lowBytes
		highs += word>>7&ones + word>>15&ones
	}
	// This adds up the four 16-bit parts of sums. For highs, the multiplication adds them up in the top 16 bits.
	// The eight bytes of the checksum field count as spaces, so the next loop takes their real values out again.
	sum, high := int64(8*' '+sums&0xffff+sums>>16&0xffff+sums>>32&0xffff+sums>>48), int64(highs*ones>>topShift)
	for _, c := range b.checksum() {
		sum, high = sum-int64(c), high-int64(c>>7)
	}
	// Reject a blank checksum field. It reads as 0, and the first sector of some disks (an MBR) has a signed
	// sum of 0, so such a disk would pass for a tar.
	isBlank := len(bytes.Trim(b.checksum(), " \x00")) == 0
	return err == nil && !isBlank && (want == sum || want == sum-256*high)
}

// Is reports whether head is the start of a tar. A tar starts with a header that has the right checksum and,
// unlike text, at least one NUL byte. An empty tar consists only of blocks of zeros.
func Is(head []byte) bool {
	if len(head) < blockSize {
		return false
	}
	first := (*block)(head)
	return first.valid() && bytes.IndexByte(first[:], 0) >= 0 || len(head) >= 2*blockSize && tree.IsZero(head)
}

// untilNUL returns a field up to its first NUL byte.
func untilNUL(field []byte) []byte {
	if end := bytes.IndexByte(field, 0); end >= 0 {
		return field[:end]
	}
	return field
}

var errNumber = errors.New("its header has a bad number")

// parseNumber parses a numeric field. If the first bit is set, the other bits are a big-endian
// number in two's complement (GNU's base 256). Otherwise the field is octal, padded with spaces or NULs.
func parseNumber(field []byte) (n int64, err error) {
	if field[0]&0x80 != 0 {
		n = int64(int8(field[0]<<1) >> 1) // This drops the first bit, and extends the sign from the second.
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
