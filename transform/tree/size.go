package tree

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// ParseSize reads a number of bytes. K, M, G and T, in either case and with or
// without a B or iB after them, multiply by powers of 1024.
func ParseSize(text string) (int64, error) {
	unit := strings.TrimLeft(text, "0123456789")
	n, err := strconv.ParseInt(text[:len(text)-len(unit)], 10, 64)
	shift := 0
	unit = strings.ToLower(unit)
	if unit != "" {
		// An unknown letter has the index -1, which leaves shift at 0.
		shift = 10 * (1 + strings.IndexByte("kmgt", unit[0]))
		if rest := unit[1:]; shift == 0 || rest != "" && rest != "b" && rest != "ib" && rest != "bytes" {
			err = strconv.ErrSyntax
		}
	}
	if err != nil || n > math.MaxInt64>>shift {
		return 0, fmt.Errorf("%q is not a number such as 4096, 80K, 1M or 2G", lexer.Shorten(text))
	}
	return n << shift, nil
}
