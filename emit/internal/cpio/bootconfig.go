package cpio

import (
	"bytes"
	"encoding/binary"

	"mogrify/emit/internal/input"
)

// A bootconfig is configuration text for the kernel at the end of an initramfs. The text is
// followed by a footer with its size, its checksum and a magic. See the kernel's
// Documentation/admin-guide/bootconfig.rst.
const (
	bootconfigMagic      = "#BOOTCONFIG\n"
	bootconfigFooterSize = 4 + 4 + len(bootconfigMagic)
	bootconfigMaxSize    = 64 << 10 // This is twice the kernel's limit.
)

// isBootconfig reports whether the rest of the stream is a bootconfig. It consumes nothing.
func isBootconfig(in *input.Stream) bool {
	rest := in.Preview(bootconfigMaxSize)
	if len(rest) == bootconfigMaxSize { // Too much is left for a bootconfig.
		return false
	}
	rest = bytes.TrimRight(rest, "\x00") // A boot loader may pad the file.
	if len(rest) < bootconfigFooterSize || !bytes.HasSuffix(rest, []byte(bootconfigMagic)) {
		return false
	}
	// The footer starts with the size of the text. That size may exceed textSize, because it may count zeros
	// that were skipped as padding.
	textSize := len(rest) - bootconfigFooterSize
	return int64(binary.LittleEndian.Uint32(rest[textSize:])) >= int64(textSize)
}
