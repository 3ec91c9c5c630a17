package disk

import "cmp"

// These are the limits of an address by cylinder, head and sector (CHS). The usual geometry reaches them.
const (
	maxHeads           = 255
	maxSectorsPerTrack = 63
	maxCylinders       = 1024
)

// A geometry converts a sector number to the CHS address that an MBR entry stores beside that
// number. Some BIOSes and boot ROMs infer the disk's geometry from those addresses. The zero value
// is the usual geometry of 255 heads and 63 sectors per track.
type geometry struct {
	heads, sectorsPerTrack int64
	// recorded has the addresses in the input's table, by sector. They are reused as they are,
	// because tools disagree on the address of a sector that CHS cannot reach.
	recorded map[int64][3]byte
}

// chs returns the address of a sector. A sector that is out of reach gets the highest address.
func (g *geometry) chs(sector int64) [3]byte {
	if address, ok := g.recorded[sector]; ok {
		return address
	}
	heads, sectorsPerTrack := cmp.Or(g.heads, maxHeads), cmp.Or(g.sectorsPerTrack, maxSectorsPerTrack)
	sector = min(sector, maxCylinders*heads*sectorsPerTrack-1)
	cylinder, head := sector/(heads*sectorsPerTrack), sector/sectorsPerTrack%heads
	// Sectors count from 1. The top two bits of the second byte are the high bits of the 10-bit cylinder.
	return [3]byte{byte(head), byte(sector%sectorsPerTrack+1) | byte(cylinder>>8)<<6, byte(cylinder)}
}

// record remembers the CHS addresses of the first and last sectors of e. e.StartingLBA is relative to
// baseLBA, which is 0 for a primary partition.
func (g *geometry) record(e mbrEntry, baseLBA int64) {
	if g.recorded == nil {
		g.recorded = map[int64][3]byte{}
	}
	first := baseLBA + int64(e.StartingLBA)
	g.recorded[first] = e.StartingCHS
	g.recorded[first+int64(e.SizeInLBA)-1] = e.EndingCHS
}

// infer chooses the largest geometry that matches the recorded addresses, or else keeps the usual
// geometry.
func (g *geometry) infer() {
	for heads := int64(maxHeads); heads > 0; heads-- {
		for sectorsPerTrack := int64(maxSectorsPerTrack); sectorsPerTrack > 0; sectorsPerTrack-- {
			candidate := geometry{heads: heads, sectorsPerTrack: sectorsPerTrack}
			if candidate.matches(g.recorded) {
				g.heads, g.sectorsPerTrack = heads, sectorsPerTrack
				return
			}
		}
	}
}

// matches reports whether g computes the given addresses. It ignores addresses in the last
// cylinder, because tools also write those for sectors that are out of reach.
func (g *geometry) matches(addresses map[int64][3]byte) bool {
	for sector, address := range addresses {
		cylinder := int(address[1]>>6)<<8 | int(address[2])
		if cylinder < maxCylinders-1 && g.chs(sector) != address {
			return false
		}
	}
	return true
}
