// Package zipfile reads zip archives, with the modes, owners and symbolic links that Unix
// tools store in them. A file goes in, and its members are added to an image. Start reading
// at [Read], which leaves most of the parsing to the standard package archive/zip.
//
// The format is specified in PKWARE's APPNOTE.TXT, which the section numbers below refer
// to. Further extra fields are specified in Info-ZIP's extrafld.txt.
package zipfile

import "encoding/binary"

// All numbers in a zip are little-endian.
var le = binary.LittleEndian

// Each record starts with a signature and has a part of fixed size (section 4.3). The end
// of central directory record is called "end" here.
const (
	localSignature     = "PK\x03\x04" // local file header
	centralSignature   = "PK\x01\x02" // central directory header
	endSignature       = "PK\x05\x06" // end of central directory record
	end64Signature     = "PK\x06\x06" // zip64 end of central directory record
	locator64Signature = "PK\x06\x07" // zip64 end of central directory locator

	localSize     = 30
	endSize       = 22
	end64Size     = 56
	locator64Size = 20
)

// These are the offsets, within their records, of the fields that this package reads itself.
const (
	localNameLengthAt  = 26
	localExtraLengthAt = 28
	endDirectorySizeAt = 12
	endCommentLengthAt = 20
	locator64OffsetAt  = 8 // The field holds the offset of the zip64 end record.
)

// Package zip lacks these compression methods (section 4.4.5).
const (
	methodBzip2 = 12
	methodZstd  = 93
	methodXZ    = 95
)

// The upper byte of "version made by" names the system that made a member (section 4.4.2).
const (
	creatorUnix  = 3
	creatorMacOS = 19
)

const (
	flagEncrypted = 1    // in the general purpose bit flag (section 4.4.4)
	dosDirectory  = 0x10 // in the external file attributes (section 4.4.15)
)

// These are the header IDs of extra fields (sections 4.5 and 4.6).
const (
	extraPKWAREUnix  = 0x000d // two times, then a 16-bit UID and GID
	extraUnix1       = 0x5855 // the same layout; obsolete, but macOS still writes it
	extraUnix2       = 0x7855 // a 16-bit UID and GID
	extraUnix3       = 0x7875 // a UID and GID of any size
	extraUnicodePath = 0x7075 // the name in UTF-8
	extraXattrs      = 0x7378 // xattrs, as mksquashfs reads them
)
