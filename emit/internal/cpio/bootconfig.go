package cpio

import (
	"bytes"
	"encoding/binary"

	"mogrify/emit/internal/input"
)

// A bootconfig is text for the kernel at the end of an initramfs. Its size, its
// checksum and a magic follow it (Documentation/admin-guide/bootconfig.rst).
const (
	bootconfigMagic   = "#BOOTCONFIG\n"
	bootconfigFooter  = 4 + 4 + len(bootconfigMagic)
	bootconfigMaxSize = 64 << 10 // The kernel takes half of this.
)

// isBootconfig reports whether all that is left of in is a bootconfig.
func isBootconfig(in *input.Stream) bool {
	rest := in.Preview(bootconfigMaxSize)
	if len(rest) == bootconfigMaxSize {
		return false
	}
	rest = bytes.TrimRight(rest, "\x00") // A boot loader may pad the file.
	if len(rest) < bootconfigFooter || !bytes.HasSuffix(rest, []byte(bootconfigMagic)) {
		return false
	}
	// The size may count zeros that were passed over as padding.
	textSize := len(rest) - bootconfigFooter
	return int64(binary.LittleEndian.Uint32(rest[textSize:])) >= int64(textSize)
}
