// Package cpio reads and writes cpio archives, and the series of them that make
// an initramfs. It writes newc as the kernel wants it, with every directory
// before what it holds, and reads crc and odc too.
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
	newcMagic = "070701"
	crcMagic  = "070702" // newc, with the sum of each file's bytes
	odcMagic  = "070707"
	trailer   = "TRAILER!!!"

	newcSize = 110 // of a header, without the name
	odcSize  = 76

	// earlyAttr puts an entry into a first archive that is not compressed.
	earlyAttr = "cpio.early"
)

// limits has the sizes and times of newc. The rest are those of the kernel's
// loader, which skips an entry or makes another device without a message.
var limits = limit.Table{
	Format: "a cpio", Name: limit.LinuxName, Target: limit.LinuxPath, Size: math.MaxUint32,
	Times: limit.Times{Last: math.MaxUint32}, LinuxDevices: true,
}

// A header holds the numbers of an entry. Its name follows it, and then its data.
type header struct {
	inode, mode, uid, gid, links, time, size uint64
	device                                   uint64 // that held the inode
	major, minor                             uint64
	nameSize                                 uint64 // with the NUL
	sum                                      uint64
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

// headerSize returns 0 if no header starts so.
func headerSize(start []byte) int {
	switch string(start[:min(len(start), len(newcMagic))]) {
	case newcMagic, crcMagic:
		return newcSize
	case odcMagic:
		return odcSize
	}
	return 0
}

// appendTo appends the header as newc has it.
func (h *header) appendTo(text []byte) []byte {
	text = append(text, newcMagic...)
	var word [4]byte
	for _, field := range [...]uint64{h.inode, h.mode, h.uid, h.gid, h.links, h.time, h.size, 0, 0, h.major, h.minor, h.nameSize, 0} {
		text = hex.AppendEncode(text, binary.BigEndian.AppendUint32(word[:0], uint32(field)))
	}
	return text
}

func parseHeader(text []byte) (h header, err error) {
	rest, base := string(text[len(newcMagic):]), 16
	read := func(width int, fields ...*uint64) {
		for _, field := range fields {
			n, bad := strconv.ParseUint(rest[:width], base, 64)
			if bad != nil {
				err = errors.New("a number in its header is damaged")
			}
			*field, rest = n, rest[width:]
		}
	}
	if len(text) == newcSize {
		read(8, &h.inode, &h.mode, &h.uid, &h.gid, &h.links, &h.time, &h.size)
		read(16, &h.device)
		read(8, &h.major, &h.minor, &h.nameSize, &h.sum)
		return h, err
	}
	base = 8
	read(6, &h.device, &h.inode, &h.mode, &h.uid, &h.gid, &h.links, &h.minor)
	read(11, &h.time)
	read(6, &h.nameSize)
	read(11, &h.size)
	h.major, h.minor = h.minor>>8, h.minor&0xff
	return h, err
}
