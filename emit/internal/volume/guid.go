package volume

import (
	"encoding/hex"
	"fmt"
	"strings"
)

// A GUID is a UUID, with its bytes in the order of the text form.
type GUID [16]byte

// ParseGUID reads the text form of a UUID.
func ParseGUID(text string) (g GUID, ok bool) {
	raw, err := hex.DecodeString(strings.ReplaceAll(text, "-", ""))
	if err != nil || len(raw) != len(g) {
		return g, false
	}
	// Comparing with the formatted UUID checks that the hyphens are in the right places.
	return GUID(raw), strings.EqualFold(GUID(raw).String(), text)
}

func (g GUID) String() string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", g[:4], g[4:6], g[6:8], g[8:10], g[10:])
}
