package codec

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
)

// xzStream frames parts as the blocks of one xz stream. A compressor makes a
// whole stream of each part: a header, one block, an index and a footer. This
// keeps the block, and the record from the index.
type xzStream struct {
	records []byte
	count   uint64
}

const xzFrame = 12 // the size of a header, and of a footer

var xzFlags = []byte{0, lzmaCRC32}

func appendCRC(to, of []byte) []byte {
	return binary.LittleEndian.AppendUint32(to, crc32.ChecksumIEEE(of))
}

func (*xzStream) Sizes() Sizes { return largeParts() }

func (*xzStream) Header() []byte {
	return appendCRC(append([]byte(xzMagic), xzFlags...), xzFlags)
}

func (x *xzStream) Join(w io.Writer, _, stream []byte) error {
	footer := len(stream) - xzFrame
	index := footer - 4*int(binary.LittleEndian.Uint32(stream[footer+4:])+1)
	if stream[index+1] != 1 {
		return errors.New("xz: a part is not one block")
	}
	record := stream[index+2:]
	_, first := binary.Uvarint(record)
	_, second := binary.Uvarint(record[first:])
	x.records, x.count = append(x.records, record[:first+second]...), x.count+1
	_, err := w.Write(stream[xzFrame:index])
	return err
}

func (x *xzStream) Trailer() []byte {
	index := append(binary.AppendUvarint([]byte{0}, x.count), x.records...)
	index = append(index, make([]byte, -len(index)&3)...)
	index = appendCRC(index, index)
	footer := append(binary.LittleEndian.AppendUint32(nil, uint32(len(index)/4-1)), xzFlags...)
	return append(append(appendCRC(index, footer), footer...), "YZ"...)
}
