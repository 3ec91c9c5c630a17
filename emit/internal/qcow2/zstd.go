package qcow2

import (
	"github.com/klauspost/compress/zstd"

	"mogrify/emit/internal/codec"
)

// expandZstd decompresses a cluster from packed, which may end with unrelated bytes. The fast
// decoders need the exact end of their input, so the frame is measured first. If the cluster is not
// a single frame, the streaming decoder is used.
func expandZstd(cluster, packed []byte) error {
	// The last argument of DecompressCluster says whether unrelated bytes may follow.
	if size := frameSize(packed); size > 0 && codec.DecompressCluster("zstd", cluster, packed[:size], false) == nil {
		return nil
	}
	return codec.DecompressCluster("zstd", cluster, packed, true)
}

// frameSize returns the size of the zstd frame at the start of data, or 0 if there is no complete
// frame. It walks the block headers of RFC 8878 and decompresses nothing.
func frameSize(data []byte) int {
	const (
		blockHeaderSize = 3
		checksumSize    = 4
		rleBlock        = 1 // the Block_Type that stores one byte, whatever its Block_Size
	)
	var frame zstd.Header
	if frame.Decode(data) != nil {
		return 0
	}
	size := frame.HeaderSize
	for isLast := false; !isLast; {
		if size+blockHeaderSize > len(data) {
			return 0
		}
		// Bit 0 of a block header is Last_Block, bits 1 and 2 are Block_Type, and the rest is Block_Size.
		header := int(data[size]) | int(data[size+1])<<8 | int(data[size+2])<<16
		stored := header >> 3
		if header>>1&3 == rleBlock {
			stored = 1
		}
		size += blockHeaderSize + stored
		isLast = header&1 != 0
	}
	if frame.HasCheckSum {
		size += checksumSize
	}
	if size > len(data) {
		return 0
	}
	return size
}
