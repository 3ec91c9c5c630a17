package erofs

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"math/bits"

	"mogrify/emit/internal/volume"
)

// compressionConfig returns the codec's settings that follow the superblock: a 16-bit length, and then a
// z_erofs_*_cfgs structure. It returns nil if none is needed, which keeps the image readable by Linux 5.4.
func (w *writer) compressionConfig() []byte {
	var fields []byte
	switch {
	case w.Codec == nil || !w.hasBigPclusters():
		return nil
	case w.Codec.Name == "lz4":
		// The fields are max_distance:16, max_pclusterblks:16 and 10 reserved bytes.
		fields = make([]byte, 14)
		le.PutUint16(fields, lz4MaxDistance)
		le.PutUint16(fields[2:], uint16(w.Cluster>>blockLog))
	case w.Codec.Name == "xz":
		// The fields are dict_size:32, format:16 and 8 reserved bytes.
		fields = make([]byte, 14)
		le.PutUint32(fields, uint32(w.Codec.DictSize))
	case w.Codec.Name == "gzip":
		// The fields are windowbits:8, which is 15 for a window of 32 KiB, and 5 reserved bytes.
		fields = []byte{0: 15, 5: 0}
	default:
		// The codec is zstd. The fields are format:8, the window's log minus 10 in one byte, and 4 reserved
		// bytes.
		windowLog := bits.TrailingZeros(uint(w.Codec.Block))
		fields = []byte{1: byte(windowLog - 10), 5: 0}
	}
	return append(le.AppendUint16(nil, uint16(len(fields))), fields...)
}

// lz4MaxDistance is how far back a match of lz4 may reach.
const lz4MaxDistance = 1<<16 - 1

// writeSuperblock puts the superblock into the front of the image. It must come after all other output,
// since the checksum and a derived UUID cover other bytes too. The argument newest is the latest time in
// the tree.
func (w *writer) writeSuperblock(newest int64, hasCodecConfig bool) {
	s := superblock{
		Magic:           magic,
		FeatureCompat:   compatChecksum | compatMtime,
		FeatureIncompat: w.features,
		BlockLog:        blockLog,
		Blocks:          uint32(w.space.end >> blockLog),
		RootNid:         uint16(w.inodes[0].nid()),
		Inodes:          uint64(len(w.inodes)),
		Epoch:           w.epoch,
		BuildTime:       uint32(min(newest-w.epoch, math.MaxUint32)),
	}
	copy(s.Label[:], w.Label)
	if w.Codec != nil {
		s.FeatureIncompat |= featureZeroPadding
		// This field is a union. Without a compression config, it holds lz4's maximum distance instead of a
		// bit for each algorithm.
		s.ComprAlgs = lz4MaxDistance
	}
	if hasCodecConfig {
		s.FeatureIncompat |= featureComprCfgs
		s.ComprAlgs = 1 << algorithmID(w.Codec.Name)
	}
	if w.packed != nil {
		s.PackedNid = w.packed.nid()
	}
	dst := w.out.front[superblockOffset:blockSize]
	// The superblock is encoded twice, since a derived UUID covers its other fields. Encode cannot
	// fail, because there is room.
	_, _ = binary.Encode(dst, le, &s)
	if w.UUID != nil {
		s.UUID = *w.UUID
	} else {
		s.UUID = w.deriveUUID()
	}
	_, _ = binary.Encode(dst, le, &s)
	le.PutUint32(dst[4:], checksum(dst)) // This sets the Checksum field.
}

func (w *writer) deriveUUID() [16]byte {
	h := sha256.New()
	h.Write(w.out.front)
	h.Write(le.AppendUint64(nil, w.out.sum()))
	return volume.GUIDFromHash(h.Sum(nil))
}
