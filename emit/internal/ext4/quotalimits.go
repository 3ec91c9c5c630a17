package ext4

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
)

// A QuotaLimit is what one user, group or project may have. A limit of 0 means no limit.
type QuotaLimit struct {
	Kind                   Quotas
	ID                     uint32
	SoftSpace, HardSpace   uint64 // in KiB
	SoftInodes, HardInodes uint64
}

// A QuotaGrace has the seconds for which a soft limit may be exceeded.
type QuotaGrace struct{ Space, Inodes uint32 }

const week = 7 * 24 * 60 * 60

// parseQuotaItem parses the name of a quota followed by the given count of numbers, all separated by colons.
func parseQuotaItem(item string, count int) (_ Quotas, numbers []uint64, ok bool) {
	words := strings.Split(item, ":")
	kind := quotaNamed(words[0])
	if kind == 0 || len(words) != 1+count {
		return 0, nil, false
	}
	for _, word := range words[1:] {
		n, err := strconv.ParseUint(word, 10, 64)
		if err != nil {
			return 0, nil, false
		}
		numbers = append(numbers, n)
	}
	return kind, numbers, true
}

// parseQuotaLimits parses the setting quota-limits, whose numbers are in the order of setquota.
func parseQuotaLimits(text string) (limits []QuotaLimit, _ error) {
	for item := range strings.SplitSeq(text, ",") {
		kind, n, ok := parseQuotaItem(item, 5) // an id and four limits
		if !ok || n[0] >= math.MaxUint32 {
			const numbers = ":ID:SOFT-KIB:HARD-KIB:SOFT-INODES:HARD-INODES"
			return nil, errors.New("each item must be usr, grp or prj, and then " + numbers)
		}
		limits = append(limits, QuotaLimit{kind, uint32(n[0]), n[1], n[2], n[3], n[4]})
	}
	return limits, nil
}

func parseQuotaGraces(text string) (map[Quotas]QuotaGrace, error) {
	graces := map[Quotas]QuotaGrace{}
	for item := range strings.SplitSeq(text, ",") {
		kind, n, ok := parseQuotaItem(item, 2) // the seconds for space and for inodes
		if !ok || slices.Max(n) > math.MaxUint32 {
			return nil, errors.New("each item must be usr, grp or prj, and then :SPACE-SECONDS:INODE-SECONDS")
		}
		graces[kind] = QuotaGrace{uint32(n[0]), uint32(n[1])}
	}
	return graces, nil
}
