package qcow2

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/sparse"
)

// Is reports whether a file that starts with head is a qcow2.
func Is(head []byte) bool {
	// The magic is followed by the version, whose highest byte is always 0.
	return len(head) >= 8 && binary.BigEndian.Uint32(head) == magic && head[4] == 0
}

// A reader gives the bytes of the disk in a qcow2. It is an [input.Mapper].
type reader struct {
	header
	file   *input.File
	l1     []byte         // the L1 table
	ranges []sparse.Range // the parts of the disk that may hold data

	hasCompressed bool
}

// An l2Entry says where a cluster lies.
type l2Entry struct {
	descriptor uint64
	stored     uint32 // has a bit for each subcluster that is stored; the others read as zeros
}

func (e l2Entry) isCompressed() bool { return e.descriptor&flagCompressed != 0 }

// A Disk is what a qcow2 holds.
type Disk struct {
	*input.File
	// Compression is the value of qcow2.comp that matches this image, or "" if no cluster is
	// compressed.
	Compression string
}

// Open returns the disk that f holds. It checks all tables, and opens no other file.
func Open(ctx context.Context, f *input.File, warn func(message string)) (*Disk, error) {
	r := &reader{file: f}
	if err := r.readHeader(); err != nil {
		return nil, err
	}
	if r.NbSnapshots > 0 {
		warn("only the current state of the qcow2 is read, and its snapshots are left out")
	}
	tables := divideUp(int64(r.Size), r.clusterSize()*r.entriesPerTable())
	if tables > int64(r.L1Size) {
		return nil, errors.New("the L1 table is too short for the size of the disk")
	}
	var err error
	r.l1, err = f.Bytes(int64(r.L1TableOffset), tables*entrySize)
	if err != nil {
		return nil, fmt.Errorf("the L1 table: %w", err)
	}
	if err := r.mapClusters(ctx); err != nil {
		return nil, err
	}
	disk := &Disk{File: f.Set().NewFile(r, int64(r.Size))}
	disk.Name = f.Name
	if r.hasCompressed {
		// Compression type 0 is DEFLATE, which the setting calls gzip.
		disk.Compression = []string{"gzip", compressionZstd: "zstd"}[r.CompressionType]
	}
	return disk, nil
}

func (r *reader) readHeader() error {
	const convert = "; qemu-img convert makes an image that can be read"
	if _, err := binary.Decode(r.file.Head(), binary.BigEndian, &r.header); err != nil {
		return input.ErrCutShort
	}
	if r.Version == 2 {
		r.IncompatibleFeatures = 0 // The header ends before this field.
	}
	if r.IncompatibleFeatures&incompatibleCompressionType == 0 {
		r.CompressionType = 0 // Without that feature bit, the type is DEFLATE.
	}
	unsupported := r.IncompatibleFeatures &^ (incompatibleDirty | incompatibleCompressionType | incompatibleExtendedL2)
	switch {
	case r.Version != 2 && r.Version != version:
		return fmt.Errorf("it is a qcow of version %d"+convert, r.Version)
	case r.BackingFileOffset != 0:
		return errors.New("the qcow2 has a backing file, which is never opened" + convert)
	case unsupported&incompatibleDataFile != 0:
		return errors.New("the qcow2 has an external data file, which is never opened" + convert)
	case r.CryptMethod != 0:
		return errors.New("the qcow2 is encrypted, and encryption is not supported" + convert)
	case unsupported&incompatibleCorrupt != 0:
		return errors.New("the qcow2 is marked as corrupt; run qemu-img check -r all")
	case unsupported != 0:
		return fmt.Errorf("the qcow2 has the unknown features %#x"+convert, unsupported)
	case r.CompressionType > compressionZstd:
		return fmt.Errorf("the qcow2 has the unknown compression type %d"+convert, r.CompressionType)
	case r.ClusterBits < minClusterBits || r.ClusterBits > maxClusterBits || r.Size > maxVirtualSize:
		return errors.New("the qcow2's header is damaged: the size of the disk or of a cluster is out of range")
	case r.hasSubclusters() && r.ClusterBits < minExtendedClusterBits:
		return errors.New("the qcow2's header is damaged: its clusters are too small for subclusters")
	}
	return nil
}

func (r *reader) hasSubclusters() bool { return r.IncompatibleFeatures&incompatibleExtendedL2 != 0 }
func (r *reader) clusterSize() int64   { return 1 << r.ClusterBits }

// subclusterSize returns the size of a subcluster. Without extended L2 entries, each cluster counts
// as one subcluster.
func (r *reader) subclusterSize() int64 {
	if r.hasSubclusters() {
		return r.clusterSize() / subclustersPerCluster
	}
	return r.clusterSize()
}

func (r *reader) entriesPerTable() int64 {
	if r.hasSubclusters() {
		return r.clusterSize() / (2 * entrySize)
	}
	return r.clusterSize() / entrySize
}

// uint64At returns the 64-bit word at the given index in a table.
func uint64At(table []byte, index int64) uint64 {
	return binary.BigEndian.Uint64(table[index*entrySize:])
}

func (r *reader) decodeL2Entry(table []byte, index int64) (e l2Entry) {
	if r.hasSubclusters() {
		e.descriptor = uint64At(table, 2*index)
		// Only the lower half of the bitmap is kept. The upper half tells subclusters of zeros from those that
		// come from a backing file, and an image with a backing file is refused.
		e.stored = uint32(uint64At(table, 2*index+1))
	} else {
		e.descriptor = uint64At(table, index)
		if e.descriptor&flagZero == 0 && e.descriptor&offsetMask != 0 {
			e.stored = 1
		}
	}
	if e.isCompressed() {
		e.stored = math.MaxUint32 // A compressed cluster is always stored whole.
	}
	return e
}

// mapClusters checks every L2 table, and collects the stored ranges in r.ranges. It rejects an L2
// table that is used twice, so a crafted file cannot cause work out of proportion to its size.
func (r *reader) mapClusters(ctx context.Context) error {
	seen := map[int64]bool{}
	allocated := r.file.DataRanges()
	table := make([]byte, r.clusterSize())
	for i := range int64(len(r.l1) / entrySize) {
		offset := int64(uint64At(r.l1, i) & offsetMask)
		if offset == 0 {
			continue
		}
		if seen[offset] || offset%r.clusterSize() != 0 {
			return fmt.Errorf("entry %d of the L1 table is damaged: its L2 table is misaligned or used twice", i)
		}
		seen[offset] = true
		if err := sparse.ReadFull(ctx, r.file, table, offset); errors.Is(err, io.EOF) {
			return fmt.Errorf("entry %d of the L1 table: %w", i, input.ErrCutShort)
		} else if err != nil {
			return err
		}
		if err := r.mapTable(table, i*r.entriesPerTable(), allocated); err != nil {
			return err
		}
	}
	return nil
}

// mapTable adds the stored clusters of one L2 table to r.ranges. It leaves out clusters that lie in
// a hole of the file, as most clusters of a preallocated image do. The argument allocated lists the
// parts of the file that are not holes.
func (r *reader) mapTable(table []byte, firstCluster int64, allocated []sparse.Range) error {
	for i := range r.entriesPerTable() {
		entry := r.decodeL2Entry(table, i)
		start := (firstCluster + i) * r.clusterSize()
		if entry.stored == 0 || start >= int64(r.Size) {
			continue
		}
		offset := int64(entry.descriptor & offsetMask)
		if entry.isCompressed() {
			offset, _ = r.compressedRange(entry)
			r.hasCompressed = true
		}
		if offset == 0 || offset >= r.file.Size || !entry.isCompressed() && offset%r.clusterSize() != 0 {
			return fmt.Errorf("the L2 entry of cluster %d: %w", firstCluster+i, input.ErrCutShort)
		}
		inFile := sparse.Range{Start: offset, End: offset + r.clusterSize()}
		// A cluster that runs past the end of the file does not count as a hole.
		if entry.isCompressed() || inFile.End > r.file.Size || sparse.Overlaps(allocated, inFile) {
			end := min(start+r.clusterSize(), int64(r.Size))
			r.ranges = sparse.Append(r.ranges, sparse.Range{Start: start, End: end})
		}
	}
	return nil
}

// DataRanges implements [input.Mapper].
func (r *reader) DataRanges() []sparse.Range { return r.ranges }

// ReadAt implements [io.ReaderAt] for ranges within the disk.
func (r *reader) ReadAt(p []byte, offset int64) (done int, _ error) {
	for done < len(p) {
		at := offset + int64(done)
		cluster, within := at>>r.ClusterBits, at%r.clusterSize()
		size := int(min(int64(len(p)-done), r.subclusterSize()-within%r.subclusterSize()))
		if err := r.readSubcluster(p[done:done+size], cluster, within); err != nil {
			return done, fmt.Errorf("cluster %d of the qcow2: %w", cluster, err)
		}
		done += size
	}
	return done, nil
}

// readSubcluster fills p from a cluster, starting at the given offset in that cluster. The range
// must not cross the end of a subcluster.
func (r *reader) readSubcluster(p []byte, cluster, within int64) error {
	entry, err := r.findL2Entry(cluster)
	switch {
	case err != nil:
		return err
	case entry.stored>>(within/r.subclusterSize())&1 == 0:
		clear(p)
		return nil
	case !entry.isCompressed():
		return r.file.Fill(p, int64(entry.descriptor&offsetMask)+within)
	}
	// Clusters have negative cache keys, because L2 tables use their offsets as keys in the same
	// cache.
	load := func() ([]byte, error) { return r.decompress(entry) }
	data, err := r.file.Cached(-1-cluster, int(r.clusterSize()), load)
	if err == nil {
		copy(p, data[within:])
	}
	return err
}

func (r *reader) findL2Entry(cluster int64) (l2Entry, error) {
	offset := int64(uint64At(r.l1, cluster/r.entriesPerTable()) & offsetMask)
	if offset == 0 {
		return l2Entry{}, nil
	}
	load := func() ([]byte, error) { return r.file.Bytes(offset, r.clusterSize()) }
	table, err := r.file.Cached(offset, int(r.clusterSize()), load)
	if err != nil {
		return l2Entry{}, err
	}
	return r.decodeL2Entry(table, cluster%r.entriesPerTable()), nil
}

// compressedRange returns where a compressed cluster lies in the file. The end is known only to the
// sector, so the range may end with unrelated bytes.
func (r *reader) compressedRange(entry l2Entry) (offset, size int64) {
	// The low bits of the descriptor hold the offset. The bits from shift up to 61 count the sectors after the first.
	shift := 62 - (r.ClusterBits - 8) // This is [sectorsShift] for the image's own cluster size.
	offset = int64(entry.descriptor & (1<<shift - 1))
	additionalSectors := int64(entry.descriptor & (flagCompressed - 1) >> shift)
	size = (additionalSectors+1)*sectorSize - offset%sectorSize
	return offset, min(size, r.file.Size-offset)
}

func (r *reader) decompress(entry l2Entry) ([]byte, error) {
	packed, err := r.file.Bytes(r.compressedRange(entry))
	if err != nil {
		return nil, err
	}
	data := make([]byte, r.clusterSize())
	if r.CompressionType == compressionZstd {
		err = expandZstd(data, packed)
	} else {
		err = codec.DecompressCluster("gzip", data, packed, true) // True allows unrelated bytes at the end.
	}
	if err != nil {
		// The cause is not wrapped, since an io.EOF would pass for the end of the disk.
		return nil, errors.New("it cannot be decompressed: " + err.Error())
	}
	return data, nil
}
