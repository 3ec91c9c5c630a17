package disk

import (
	"cmp"
	"fmt"
	"slices"
)

// assignNumbers gives each partition its number, and sorts the partitions into the order in which they are
// placed: by number, but with the partition that has final=true last. Partitions without number= take the
// lowest free numbers, starting with the deepest mount point and ending with the final partition.
func (d *disk) assignNumbers() error {
	ranks := map[*Partition]int{}
	for _, p := range d.partitions {
		if !p.isHashPartition {
			ranks[p] = p.rank()
			ranks[p.hashPartition] = p.rank() // The stable sort then keeps the hash partition right after p.
		}
	}
	slices.SortStableFunc(d.partitions, func(a, b *Partition) int { return cmp.Compare(ranks[b], ranks[a]) })

	taken := map[int]*Partition{}
	for _, p := range d.partitions {
		if p.number == 0 {
			continue
		}
		if other := taken[p.number]; other != nil {
			const text = "%s has the number %d, which is also the number of %s at %s; give one of them another number="
			return p.pos.Errorf(text, p.displayName(), p.number, other.displayName(), other.pos)
		}
		taken[p.number] = p
	}
	needsExtended := d.isMBR && (len(d.partitions) > maxPrimaries || slices.ContainsFunc(d.partitions, d.isLogical))
	for _, p := range d.partitions {
		if p.number == 0 {
			p.number = firstFreeNumber(taken, needsExtended)
			taken[p.number] = p
		}
	}
	sortKey := func(p *Partition) int {
		if p.final {
			return 2*maxTableLength + p.number // This is above the number of any partition.
		}
		return p.number
	}
	slices.SortFunc(d.partitions, func(a, b *Partition) int { return cmp.Compare(sortKey(a), sortKey(b)) })
	return d.checkNumbers(taken)
}

// rank orders the partitions for numbering. A higher rank gets a lower number.
func (p *Partition) rank() int {
	if p.final {
		return -1
	}
	return p.depth()
}

// displayName returns what a message calls p.
func (p *Partition) displayName() string {
	switch {
	case pointsToDisk(&p.line):
		// If a disk image is an input, all of its partition lines have the same p.pos. Only the number
		// then tells the user which partition is meant.
		return fmt.Sprint("partition ", p.number)
	case p.isHashPartition:
		return "the hash partition"
	}
	return "the partition"
}

func (d *disk) isLogical(p *Partition) bool { return d.isMBR && p.number > maxPrimaries }

// firstFreeNumber returns the lowest number that is not taken. It leaves one primary number free if
// the disk needs an extended partition.
func firstFreeNumber(taken map[int]*Partition, needsExtended bool) int {
	number := 1
	if needsExtended && countPrimaries(taken) >= maxPrimaries-1 {
		number = maxPrimaries + 1
	}
	for taken[number] != nil {
		number++
	}
	return number
}

func countPrimaries(taken map[int]*Partition) (count int) {
	for number := range taken {
		if number <= maxPrimaries {
			count++
		}
	}
	return count
}

// checkNumbers fails if the table cannot hold the partitions with their numbers. The map taken has the
// partitions by number.
func (d *disk) checkNumbers(taken map[int]*Partition) error {
	hybrids := 0
	for _, p := range d.partitions {
		if !d.isMBR && p.hasMBRType {
			hybrids++
		}
		switch {
		case p.number > d.tableLength() && p.isHashPartition:
			return p.pos.Errorf("the hash partition needs the next number, and %d is the last", d.tableLength())
		case p.number > d.tableLength():
			return p.pos.Errorf("the GPT has no free entry among its %d; raise disk.gpt-length", d.tableLength())
		case hybrids >= maxPrimaries:
			return p.pos.Errorf("a hybrid MBR has room for only %d partitions; drop mbr-type= from one", maxPrimaries-1)
		case !d.isLogical(p):
		case countPrimaries(taken) == maxPrimaries:
			const text = "a logical partition needs a free number from 1 to 4 for the extended one; " +
				"give the partition at %s a number from 5 on, %s"
			return p.pos.Errorf(text, taken[maxPrimaries].pos, orGPT)
		case p.number > maxPrimaries+1 && taken[p.number-1] == nil:
			const text = "an MBR numbers its logical partitions from 5 without a gap, and none has number=%d"
			return p.pos.Errorf(text, p.number-1)
		}
	}
	return nil
}
