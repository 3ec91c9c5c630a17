package disk

import (
	"cmp"
	"fmt"
	"slices"
)

// number gives each partition its number, and sorts them into the order in which
// they are placed. Those without number= take the lowest free ones: the deepest
// mount point first, and the one marked final last.
func (d *disk) number() error {
	ranks := map[*Partition]int{}
	for _, p := range d.partitions {
		if !p.isHashes {
			ranks[p] = p.rank()
			ranks[p.hashes] = p.rank() // which keeps it right after p
		}
	}
	slices.SortStableFunc(d.partitions, func(a, b *Partition) int { return cmp.Compare(ranks[b], ranks[a]) })

	taken := map[int]*Partition{}
	for _, p := range d.partitions {
		if p.number == 0 {
			continue
		}
		if other := taken[p.number]; other != nil {
			const text = "%s has the number %d, and so has %s at %s; give one of them another number="
			return p.pos.Errorf(text, p.title(), p.number, other.title(), other.pos)
		}
		taken[p.number] = p
	}
	needsExtended := d.isMBR && (len(d.partitions) > primaries || slices.ContainsFunc(d.partitions, d.isLogical))
	for _, p := range d.partitions {
		if p.number == 0 {
			p.number = firstFreeNumber(taken, needsExtended)
			taken[p.number] = p
		}
	}
	place := func(p *Partition) int {
		if p.final {
			return 2*maxTableLength + p.number
		}
		return p.number
	}
	slices.SortFunc(d.partitions, func(a, b *Partition) int { return cmp.Compare(place(a), place(b)) })
	return d.checkNumbers(taken)
}

func (p *Partition) rank() int {
	if p.final {
		return -1
	}
	return p.depth()
}

// title is what a message calls p.
func (p *Partition) title() string {
	switch {
	case pointsToDisk(&p.line): // All lines of a disk that is read directly have the same position.
		return fmt.Sprint("partition ", p.number)
	case p.isHashes:
		return "the hash partition"
	}
	return "the partition"
}

func (d *disk) isLogical(p *Partition) bool { return d.isMBR && p.number > primaries }

// firstFreeNumber leaves one primary number free if the disk needs an extended partition.
func firstFreeNumber(taken map[int]*Partition, needsExtended bool) int {
	number := 1
	if needsExtended && countPrimaries(taken) >= primaries-1 {
		number = primaries + 1
	}
	for taken[number] != nil {
		number++
	}
	return number
}

func countPrimaries(taken map[int]*Partition) (count int) {
	for number := range taken {
		if number <= primaries {
			count++
		}
	}
	return count
}

func (d *disk) checkNumbers(taken map[int]*Partition) error {
	hybrids := 0
	for _, p := range d.partitions {
		if !d.isMBR && p.hasMBRType {
			hybrids++
		}
		switch {
		case p.number > d.tableLength() && p.isHashes:
			return p.pos.Errorf("the hash partition needs the next number, and %d is the last", d.tableLength())
		case p.number > d.tableLength():
			return p.pos.Errorf("the GPT has no free entry among its %d; raise disk.gpt-length", d.tableLength())
		case hybrids >= primaries:
			return p.pos.Errorf("a hybrid MBR has room for only %d partitions; drop mbr-type= from one", primaries-1)
		case !d.isLogical(p):
		case countPrimaries(taken) == primaries:
			const text = "a logical partition needs a free number from 1 to 4 for the extended one; " +
				"give the partition at %s a number from 5 on, %s"
			return p.pos.Errorf(text, taken[primaries].pos, orGPT)
		case p.number > primaries+1 && taken[p.number-1] == nil:
			const text = "an MBR numbers its logical partitions from 5 without a gap, and none has number=%d"
			return p.pos.Errorf(text, p.number-1)
		}
	}
	return nil
}
