package provision

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strings"

	"mogrify/lexer"
)

// toASCIIArmour returns a keyring in OpenPGP's ASCII armour (RFC 4880, section 6). If the
// keyring is armoured already, any text before the armour is removed, since some versions of
// apt reject such text.
func toASCIIArmour(keyring []byte) []byte {
	const (
		begin        = "-----BEGIN PGP PUBLIC KEY BLOCK-----"
		end          = "-----END PGP PUBLIC KEY BLOCK-----"
		bytesPerLine = 48 // 64 characters of base64
	)
	// ReadText drops a byte-order mark and converts line endings. If it fails, as it may for a binary
	// keyring, the text is empty and no armour is found.
	text, _ := lexer.ReadText("", bytes.NewReader(keyring))
	// Look for begin at the start of a line, which may be the first line. Both strings gain one byte,
	// so start is the offset of begin in text.
	if start := strings.Index("\n"+text, "\n"+begin); start >= 0 {
		return []byte(text[start:])
	}
	armour := []byte(begin + "\n\n")
	for line := range slices.Chunk(keyring, bytesPerLine) {
		armour = base64.StdEncoding.AppendEncode(armour, line)
		armour = append(armour, '\n')
	}
	sum := crc24(keyring)
	armour = append(armour, '=')
	armour = base64.StdEncoding.AppendEncode(armour, []byte{byte(sum >> 16), byte(sum >> 8), byte(sum)})
	return append(armour, "\n"+end+"\n"...)
}

// crc24 returns the checksum that ends the armour (RFC 4880, section 6.1).
func crc24(data []byte) uint32 {
	const initial, polynomial = 0xb704ce, 0x1864cfb
	sum := uint32(initial)
	for _, b := range data {
		sum ^= uint32(b) << 16
		for range 8 {
			sum <<= 1
			if sum >= 1<<24 {
				sum ^= polynomial
			}
		}
	}
	return sum
}
