package codec

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
)

// xzStream joins parts as the blocks of one xz stream (xz-file-format.txt). A compressor turns each
// part into a complete stream: a header, one block, an index and a footer. Join writes the block
// and saves the block's record from the index. Trailer then writes one index of all the records.
type xzStream struct {
	records []byte
	count   uint64
}

// xzFlags are the Stream Flags, which the header and the footer both hold. They name the type of check.
var xzFlags = []byte{0, lzmaCRC32}

// appendCRC appends the CRC-32 of data to dst.
func appendCRC(dst, data []byte) []byte {
	return binary.LittleEndian.AppendUint32(dst, crc32.ChecksumIEEE(data))
}

func (*xzStream) Sizes() PartSizes { return largeParts() }

func (*xzStream) Header() []byte {
	return appendCRC(append([]byte(xzMagic), xzFlags...), xzFlags)
}

func (x *xzStream) Join(w io.Writer, _, stream []byte) error {
	// The footer is as large as the header. After its checksum, it has the size of the index in units of
	// four bytes, less one. The index starts with a zero byte and the number of its records.
	footer := len(stream) - xzHeaderSize
	index := footer - 4*int(binary.LittleEndian.Uint32(stream[footer+4:])+1)
	if stream[index+1] != 1 {
		return errors.New("xz: a part is not one block")
	}
	record := stream[index+2:]
	_, unpaddedWidth := binary.Uvarint(record)
	_, uncompressedWidth := binary.Uvarint(record[unpaddedWidth:])
	x.records = append(x.records, record[:unpaddedWidth+uncompressedWidth]...)
	x.count++
	_, err := w.Write(stream[xzHeaderSize:index])
	return err
}

func (x *xzStream) Trailer() []byte {
	index := append(binary.AppendUvarint([]byte{0}, x.count), x.records...)
	index = append(index, make([]byte, -len(index)&3)...) // Pad to a multiple of four bytes.
	index = appendCRC(index, index)
	footer := append(binary.LittleEndian.AppendUint32(nil, uint32(len(index)/4-1)), xzFlags...)
	trailer := appendCRC(index, footer) // The footer starts with its checksum.
	trailer = append(trailer, footer...)
	return append(trailer, "YZ"...) // the magic of the footer
}
