package tree

import "golang.org/x/sys/unix"

// An Extent is a range of stored bytes in a [Store]. If several contents are compressed
// into one block, each content gets a part of the block in proportion to its length. The
// extents of contents that share data overlap.
type Extent struct{ Start, Size int64 }

// An ExtentStore is a [Store] in which a content can take more or fewer bytes
// than its size, because of compression, sharing or holes.
type ExtentStore interface {
	Store
	// Extents returns where a content is stored, without reading it. A hole has no extent.
	Extents(ref, size int64) []Extent
}

// Extents returns a single extent, whose size is the file's size without its holes.
func (f *hostFile) Extents(_, size int64) []Extent {
	if !f.sparse {
		return []Extent{{Size: size}}
	}
	var st unix.Stat_t
	if err := statPath(f.path, &st); err != nil { // The file has gone since it was found, so only its size is known.
		return []Extent{{Size: size}}
	}
	return []Extent{{Size: min(size, st.Blocks*512)}} // st_blocks counts units of 512 bytes.
}
