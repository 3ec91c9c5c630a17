package erofs

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"math/bits"
)

// compressionConfig returns the z_erofs_*_cfgs structure that follows the superblock, after its
// length. It returns nil if none is needed, which keeps the image readable by Linux 5.4.
func (w *writer) compressionConfig() []byte {
	var fields []byte
	switch {
	case w.Codec == nil || w.Codec.Name == "lz4" && w.Cluster == blockSize:
		return nil
	case w.Codec.Name == "lz4":
		fields = make([]byte, 14)
		le.PutUint16(fields, lz4MaxDistance)
		le.PutUint16(fields[2:], uint16(w.Cluster>>blockLog))
	case w.Codec.Name == "xz":
		fields = make([]byte, 14)
		le.PutUint32(fields, uint32(w.Codec.DictSize))
	case w.Codec.Name == "gzip":
		fields = []byte{0: 15, 5: 0} // the log of the window
	default:
		windowLog := bits.TrailingZeros(uint(w.Codec.Block))
		fields = []byte{1: byte(windowLog - 10), 5: 0}
	}
	return append(le.AppendUint16(nil, uint16(len(fields))), fields...)
}

// lz4MaxDistance is how far back a match of lz4 may reach.
const lz4MaxDistance = 1<<16 - 1

func (w *writer) writeSuperblock(newest int64, hasSettings bool) {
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
		s.ComprAlgs = lz4MaxDistance
	}
	if hasSettings {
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
	le.PutUint32(dst[4:], checksum(dst))
}

func (w *writer) deriveUUID() [16]byte {
	h := sha256.New()
	h.Write(w.out.front)
	h.Write(le.AppendUint64(nil, w.out.sum()))
	id := [16]byte(h.Sum(nil))
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80 // Mark it as version 4 (random), which all tools accept.
	return id
}
