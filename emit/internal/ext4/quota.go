package ext4

import (
	"maps"
	"slices"
)

// Quotas is a set of the kinds of quota.
type Quotas uint8

// The kinds of quota.
const (
	UserQuota Quotas = 1 << iota
	GroupQuota
	ProjectQuota
)

// A quotaKind describes the quotas of users, of groups or of projects.
type quotaKind struct {
	name  string
	bit   Quotas
	magic uint32
	ino   uint32 // 0 if no inode is reserved for it
	idOf  func(in *inode) uint32
}

var quotaKinds = []quotaKind{
	{"usr", UserQuota, userQuotaMagic, userQuotaIno, func(in *inode) uint32 { return in.node.UID }},
	{"grp", GroupQuota, groupQuotaMagic, groupQuotaIno, func(in *inode) uint32 { return in.node.GID }},
	{"prj", ProjectQuota, projectQuotaMagic, 0, func(in *inode) uint32 { return in.project }},
}

// quotaNamed returns the kind of quota that has the given name in settings, or 0.
func quotaNamed(name string) Quotas {
	for _, kind := range quotaKinds {
		if kind.name == name {
			return kind.bit
		}
	}
	return 0
}

// A quotaFile is the plan for the file that holds one kind of quota.
type quotaFile struct {
	quotaKind
	inode *inode
	grace QuotaGrace
}

// planQuotas adds the quota files. Their sizes depend only on which ids own an inode or have a limit.
func (l *Layout) planQuotas() {
	for _, kind := range quotaKinds {
		if l.options.Quotas&kind.bit == 0 {
			continue
		}
		q := &quotaFile{quotaKind: kind, grace: QuotaGrace{week, week}}
		if grace, ok := l.options.QuotaGraces[kind.bit]; ok {
			q.grace = grace
		}
		if kind.ino == 0 {
			q.inode = l.newInode()
		} else {
			q.inode = l.inode(kind.ino)
		}
		q.inode.setSize(int64(len(q.encode(l.quotaUsage(kind)))), l.blockSize)
		l.quotaFiles = append(l.quotaFiles, q)
	}
}

// quotaInode returns the number of the inode for one kind of quota, or 0.
func (l *Layout) quotaInode(kind Quotas) uint32 {
	for _, q := range l.quotaFiles {
		if q.bit == kind {
			return q.inode.number
		}
	}
	return 0
}

// quotaUsage returns the usage and the limits of each id. Special inodes are charged to nobody.
func (l *Layout) quotaUsage(kind quotaKind) map[uint32]quotaEntry {
	entries := map[uint32]quotaEntry{}
	for _, limit := range l.options.QuotaLimits {
		if limit.Kind == kind.bit {
			entries[limit.ID] = quotaEntry{
				ID: limit.ID, Bsoftlimit: limit.SoftSpace, Bhardlimit: limit.HardSpace,
				Isoftlimit: limit.SoftInodes, Ihardlimit: limit.HardInodes,
			}
		}
	}
	// An id whose limits are all 0 needs an entry only if the id owns an inode.
	maps.DeleteFunc(entries, func(id uint32, e quotaEntry) bool { return e == quotaEntry{ID: id} })
	for _, in := range l.inodes {
		if in.node == nil {
			continue
		}
		id := kind.idOf(in)
		e := entries[id]
		e.ID = id
		e.Curinodes++
		e.Curspace += uint64(in.chargedBlocks() * l.blockSize)
		entries[id] = e
	}
	return entries
}

// encode returns the bytes of the quota file. For each id in order, it walks down the radix tree,
// appends the nodes that are missing, and puts the entry in the current data block.
func (q *quotaFile) encode(usage map[uint32]quotaEntry) []byte {
	file := make([]byte, (quotaTreeRoot+1)*quotaBlockSize)
	newBlock := func() uint32 {
		file = append(file, make([]byte, quotaBlockSize)...)
		return uint32(len(file)/quotaBlockSize - 1)
	}
	var data uint32 // the data block that has room, or 0
	for i, id := range slices.Sorted(maps.Keys(usage)) {
		pointer := quotaTreeRoot*quotaBlockSize + 4*int(id>>24) // the offset in the file of the id's pointer
		for level := 1; level < quotaTreeDepth; level++ {
			below := le.Uint32(file[pointer:])
			if below == 0 {
				below = newBlock()
				le.PutUint32(file[pointer:], below)
			}
			pointer = int(below)*quotaBlockSize + 4*int(uint8(id>>(24-8*level)))
		}
		if data == 0 {
			data = newBlock()
		}
		le.PutUint32(file[pointer:], data)

		block := file[int(data)*quotaBlockSize:]
		place := i % quotaEntriesInBlock
		entry := usage[id]
		put(block, &quotaDataHeader{Entries: uint16(place + 1)})
		put(block[quotaDataHeaderSize+place*quotaEntrySize:], &entry)
		if place+1 == quotaEntriesInBlock {
			data = 0
		}
	}
	put(file, &quotaHeader{
		Magic: q.magic, Version: quotaVersion, Bgrace: q.grace.Space, Igrace: q.grace.Inodes,
		Blocks: uint32(len(file) / quotaBlockSize), FreeEntry: data,
	})
	return file
}
