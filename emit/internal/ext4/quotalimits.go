package ext4

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"mogrify/emit/internal/input"
)

// A QuotaLimit is what one user, group or project may have. A limit of 0 is none.
type QuotaLimit struct {
	Kind                   Quotas
	ID                     uint32
	SoftSpace, HardSpace   uint64 // in KiB
	SoftInodes, HardInodes uint64
}

// A QuotaGrace has the seconds for which a soft limit may be exceeded.
type QuotaGrace struct{ Space, Inodes uint32 }

const week = 7 * 24 * 60 * 60

// parseQuotaItem reads the name of a quota and count numbers, with colons between.
func parseQuotaItem(item string, count int) (_ Quotas, numbers []uint64, ok bool) {
	words := strings.Split(item, ":")
	i := slices.IndexFunc(quotaKinds, func(kind quotaKind) bool { return kind.name == words[0] })
	if i < 0 || len(words) != 1+count {
		return 0, nil, false
	}
	for _, word := range words[1:] {
		n, err := strconv.ParseUint(word, 10, 64)
		if err != nil {
			return 0, nil, false
		}
		numbers = append(numbers, n)
	}
	return quotaKinds[i].bit, numbers, true
}

// parseQuotaLimits takes the numbers in the order of setquota.
func parseQuotaLimits(text string) (limits []QuotaLimit, _ error) {
	for item := range strings.SplitSeq(text, ",") {
		kind, n, ok := parseQuotaItem(item, 5)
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
		kind, n, ok := parseQuotaItem(item, 2)
		if !ok || slices.Max(n) > math.MaxUint32 {
			return nil, errors.New("each item must be usr, grp or prj, and then :SPACE-SECONDS:INODE-SECONDS")
		}
		graces[kind] = QuotaGrace{uint32(n[0]), uint32(n[1])}
	}
	return graces, nil
}

// A quotaReader collects the items of the settings quota-limits and quota-grace from one quota file.
type quotaReader struct {
	*reader
	kind   quotaKind
	mapped *input.Extents
	seen   map[uint32]bool // the blocks of the file that have been read
	limits []string
	grace  string // "" for the default
}

func (r *reader) readQuotaFile(kind quotaKind, number uint32) (*quotaReader, error) {
	s, err := r.readInode(number)
	if err != nil {
		return nil, err
	}
	mapped, err := r.readMap(s)
	if err != nil {
		return nil, err
	}
	q := &quotaReader{reader: r, kind: kind, mapped: mapped, seen: map[uint32]bool{}}
	block, err := q.readQuotaBlock(0)
	if err != nil {
		return nil, err
	}
	var h quotaHeader
	_, _ = binary.Decode(block, le, &h) // It is long enough.
	if h.Magic != kind.magic || h.Version != quotaVersion {
		return nil, damageError("its header")
	}
	if h.Bgrace != week || h.Igrace != week {
		q.grace = fmt.Sprintf("%s:%d:%d", kind.name, h.Bgrace, h.Igrace)
	}
	return q, q.readTree(quotaTreeRoot, 0)
}

// readQuotaBlock counts the block against the image's budget, since extents that overlap can repeat it.
func (q *quotaReader) readQuotaBlock(number uint32) ([]byte, error) {
	q.seen[number] = true
	if err := q.image.Spend(4 * quotaBlockSize); err != nil {
		return nil, err
	}
	block := make([]byte, quotaBlockSize)
	return block, q.mapped.Fill(block, int64(number)*quotaBlockSize)
}

// readTree reads a block at some depth of the radix tree, and all below it.
func (q *quotaReader) readTree(number uint32, depth int) error {
	if q.seen[number] { // Several ids share a data block, and block 0 stands for none.
		return nil
	}
	block, err := q.readQuotaBlock(number)
	if err != nil {
		return err
	}
	if depth == quotaTreeDepth {
		q.addLimits(block)
		return nil
	}
	for pointer := range slices.Chunk(block, 4) {
		if err := q.readTree(le.Uint32(pointer), depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (q *quotaReader) addLimits(block []byte) {
	var entries [quotaEntriesInBlock]quotaEntry
	_, _ = binary.Decode(block[quotaDataHeaderSize:], le, &entries) // It is long enough.
	for _, e := range entries {
		if e.Bsoftlimit|e.Bhardlimit|e.Isoftlimit|e.Ihardlimit != 0 {
			const item = "%s:%d:%d:%d:%d:%d"
			text := fmt.Sprintf(item, q.kind.name, e.ID, e.Bsoftlimit, e.Bhardlimit, e.Isoftlimit, e.Ihardlimit)
			q.limits = append(q.limits, text)
		}
	}
}
