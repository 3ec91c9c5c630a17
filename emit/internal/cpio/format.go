// Package cpio reads and writes cpio archives, and the series of archives that makes up an
// initramfs. It writes the format newc, and reads newc, crc and odc. The formats newc and crc
// are specified in the kernel's Documentation/driver-api/early-userspace/buffer-format.rst,
// and odc in the POSIX description of pax. "The kernel" below is the code in Linux that
// unpacks an initramfs, init/initramfs.c.
//
// [Read] adds the members of a file to an image. [Format] gives the writer, which turns a tree
// into one or two archives, with every directory before its entries. Start reading at the
// [header] struct in this file.
package cpio

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math"
	"strconv"

	"mogrify/emit/internal/limit"
)

const (
	newcMagic = "070701" // The fields are hexadecimal. Names and data are padded to 4 bytes.
	crcMagic  = "070702" // This is newc, with the sum of each file's bytes in the header.
	odcMagic  = "070707" // The fields are octal, and there is no padding.

	// trailerName is the name of the member that ends an archive.
	trailerName = "TRAILER!!!"

	// The sizes of the headers include the magic, but not the name.
	newcHeaderSize = 110
	odcHeaderSize  = 76

	// earlyAttr is the attribute that puts an entry into the early archive. That archive
	// comes first and is not compressed, so the kernel can read it early in the boot.
	earlyAttr = "cpio.early"
)

// The limits on sizes and times are those of newc. The other limits are those of the kernel,
// which would silently skip an entry or create a device with the wrong numbers.
var limits = limit.Table{
	Format: "a cpio", Name: limit.LinuxName, Target: limit.LinuxPath, Size: math.MaxUint32,
	Times: limit.Times{Last: math.MaxUint32}, LinuxDevices: true,
}

// A header holds the numeric fields of a member. In an archive, the header is followed by
// the member's name and then by its data.
type header struct {
	ino, mode, uid, gid, nlink, mtime uint64

	fileSize             uint64 // bytes of data: a file's content or a symbolic link's target
	dev                  uint64 // c_maj and c_min together: the device that held the file
	rdevMajor, rdevMinor uint64 // c_rmaj and c_rmin: the numbers of a device node
	nameSize             uint64 // including the final NUL
	checksum             uint64 // used only by crc
}

// Is reports whether a file that starts with head is a cpio.
func Is(head []byte) bool {
	size := headerSize(head)
	if size == 0 || len(head) < size {
		return false
	}
	_, err := parseHeader(head[:size])
	return err == nil
}

// headerSize returns the size of the header whose first bytes are prefix, or 0 if prefix has no known magic.
func headerSize(prefix []byte) int {
	switch string(prefix[:min(len(prefix), len(newcMagic))]) {
	case newcMagic, crcMagic:
		return newcHeaderSize
	case odcMagic:
		return odcHeaderSize
	}
	return 0
}

// appendTo appends the header to text in the format newc, with dev and checksum as zero.
func (h *header) appendTo(text []byte) []byte {
	text = append(text, newcMagic...)
	// The three zeros are c_maj, c_min and c_chksum. Each field is written as eight hexadecimal digits.
	fields := [...]uint64{
		h.ino, h.mode, h.uid, h.gid, h.nlink, h.mtime, h.fileSize,
		0, 0, h.rdevMajor, h.rdevMinor, h.nameSize, 0,
	}
	var buf [4]byte
	for _, field := range fields {
		text = hex.AppendEncode(text, binary.BigEndian.AppendUint32(buf[:0], uint32(field)))
	}
	return text
}

// parseHeader parses a header. The length of text must be its [headerSize], which tells the formats apart.
func parseHeader(text []byte) (h header, err error) {
	rest := string(text[len(newcMagic):])
	base := 16
	// read parses the next fields, each of which has the given number of digits.
	read := func(digits int, fields ...*uint64) {
		for _, field := range fields {
			n, parseErr := strconv.ParseUint(rest[:digits], base, 64)
			if parseErr != nil {
				err = errors.New("a number in its header is damaged")
			}
			*field = n
			rest = rest[digits:]
		}
	}
	if len(text) == newcHeaderSize {
		read(8, &h.ino, &h.mode, &h.uid, &h.gid, &h.nlink, &h.mtime, &h.fileSize)
		read(16, &h.dev)
		read(8, &h.rdevMajor, &h.rdevMinor, &h.nameSize, &h.checksum)
		return h, err
	}
	// The header is in the format odc.
	base = 8
	var rdev uint64
	read(6, &h.dev, &h.ino, &h.mode, &h.uid, &h.gid, &h.nlink, &rdev)
	read(11, &h.mtime)
	read(6, &h.nameSize)
	read(11, &h.fileSize)
	h.rdevMajor, h.rdevMinor = rdev>>8, rdev&0xff
	return h, err
}
