package disk

import "cmp"

// These are the limits of an address by cylinder, head and sector (CHS). The usual geometry reaches them.
const (
	maxHeads     = 255
	maxPerTrack  = 63
	maxCylinders = 1024
)

// A geometry turns the number of a sector into the CHS address that an MBR has too. Some
// BIOSes and boot ROMs take the geometry from those addresses. The zero value is the usual one.
type geometry struct {
	heads, perTrack int64
	stated          map[int64][3]byte // the addresses in an old table, since tools differ on those out of reach
}

// chs returns the address of a sector, or the last one that three bytes can express.
func (g *geometry) chs(sector int64) [3]byte {
	if address, ok := g.stated[sector]; ok {
		return address
	}
	heads, perTrack := cmp.Or(g.heads, maxHeads), cmp.Or(g.perTrack, maxPerTrack)
	sector = min(sector, maxCylinders*heads*perTrack-1)
	cylinder, head := sector/(heads*perTrack), sector/perTrack%heads
	return [3]byte{byte(head), byte(sector%perTrack+1) | byte(cylinder>>8)<<6, byte(cylinder)}
}

// note records the addresses of an entry whose first sector is counted from base.
func (g *geometry) note(e mbrEntry, base int64) {
	if g.stated == nil {
		g.stated = map[int64][3]byte{}
	}
	first := base + int64(e.First)
	g.stated[first] = e.FirstCHS
	g.stated[first+int64(e.Sectors)-1] = e.LastCHS
}

// infer chooses the largest geometry that gives the stated addresses, or else keeps the usual one.
func (g *geometry) infer() {
	for heads := int64(maxHeads); heads > 0; heads-- {
		for perTrack := int64(maxPerTrack); perTrack > 0; perTrack-- {
			candidate := geometry{heads: heads, perTrack: perTrack}
			if candidate.gives(g.stated) {
				g.heads, g.perTrack = heads, perTrack
				return
			}
		}
	}
}

// gives reports whether g agrees with all addresses but those in the last cylinder, which stand for any later one.
func (g *geometry) gives(addresses map[int64][3]byte) bool {
	for sector, address := range addresses {
		cylinder := int(address[1]>>6)<<8 | int(address[2])
		if cylinder < maxCylinders-1 && g.chs(sector) != address {
			return false
		}
	}
	return true
}
