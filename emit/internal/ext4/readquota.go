package ext4

import (
	"encoding/binary"
	"fmt"
	"slices"

	"mogrify/emit/internal/input"
)

// A quotaReader collects the items of the settings quota-limits and quota-grace from one quota file.
type quotaReader struct {
	*reader
	kind   quotaKind
	mapped *input.Extents
	seen   map[uint32]bool // the blocks of the file that have been read
	limits []string
	grace  string // "" for the default
}

// readQuotaFile reads the quota file in the inode with the given number. The results are in the fields limits
// and grace.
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
	block, err := q.readQuotaBlock(0) // The header is in block 0.
	if err != nil {
		return nil, err
	}
	var h quotaHeader
	_, _ = binary.Decode(block, le, &h) // The buffer is long enough.
	if h.Magic != kind.magic || h.Version != quotaVersion {
		return nil, damageError("its header")
	}
	if h.Bgrace != week || h.Igrace != week {
		q.grace = fmt.Sprintf("%s:%d:%d", kind.name, h.Bgrace, h.Igrace)
	}
	return q, q.readTree(quotaTreeRoot, 0)
}

// readQuotaBlock reads a block of the quota file. Each read is charged to the image's budget,
// since overlapping extents can map many blocks of the file to one block of the disk.
func (q *quotaReader) readQuotaBlock(number uint32) ([]byte, error) {
	q.seen[number] = true
	const expansion = 4 // As the text of a setting, the limits in a block can take a few times its size.
	if err := q.image.Charge(expansion * quotaBlockSize); err != nil {
		return nil, err
	}
	block := make([]byte, quotaBlockSize)
	return block, q.mapped.Fill(block, int64(number)*quotaBlockSize)
}

// readTree reads a block at some depth of the radix tree, and all blocks below it.
func (q *quotaReader) readTree(number uint32, depth int) error {
	if q.seen[number] { // Several ids share a data block. An empty pointer is 0, and block 0 has been read too.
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

// addLimits adds an item of quota-limits for each entry of a data block that has a limit.
func (q *quotaReader) addLimits(block []byte) {
	var entries [quotaEntriesInBlock]quotaEntry
	_, _ = binary.Decode(block[quotaDataHeaderSize:], le, &entries) // The buffer is long enough.
	for _, e := range entries {
		if e.Bsoftlimit|e.Bhardlimit|e.Isoftlimit|e.Ihardlimit != 0 {
			const item = "%s:%d:%d:%d:%d:%d"
			text := fmt.Sprintf(item, q.kind.name, e.ID, e.Bsoftlimit, e.Bhardlimit, e.Isoftlimit, e.Ihardlimit)
			q.limits = append(q.limits, text)
		}
	}
}
