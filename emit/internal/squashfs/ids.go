package squashfs

// An idTable lists the uids and gids, which inodes refer to by index.
type idTable struct {
	index map[uint32]uint16
	data  []byte
}

// add returns the index of id, and appends id to the table if it is new.
func (t *idTable) add(id uint32) uint16 {
	index, ok := t.index[id]
	if !ok {
		if t.index == nil {
			t.index = map[uint32]uint16{}
		}
		index = uint16(len(t.index))
		t.index[id] = index
		t.data = appendUint32s(t.data, id)
	}
	return index
}
