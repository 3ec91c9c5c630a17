package qcow2

import (
	"github.com/klauspost/compress/zstd"

	"mogrify/emit/internal/codec"
)

// expandZstd fills a cluster from packed, whose end is known only to the sector. The fast
// decoders need the exact end, so the streaming one is left for what is not a single frame.
func expandZstd(cluster, packed []byte) error {
	if size := frameSize(packed); size > 0 && codec.Expand("zstd", cluster, packed[:size], false) == nil {
		return nil
	}
	return codec.Expand("zstd", cluster, packed, true)
}

// frameSize returns the size of the zstd frame that data starts with, by RFC 8878, or 0 if there is no whole one.
func frameSize(data []byte) int {
	const blockHeaderSize, checksumSize, runLengthBlock = 3, 4, 1
	var frame zstd.Header
	if frame.Decode(data) != nil {
		return 0
	}
	size := frame.HeaderSize
	for isLast := false; !isLast; {
		if size+blockHeaderSize > len(data) {
			return 0
		}
		header := int(data[size]) | int(data[size+1])<<8 | int(data[size+2])<<16
		stored := header >> 3
		if header>>1&3 == runLengthBlock {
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
