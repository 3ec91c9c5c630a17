package erofs

import (
	"hash/crc32"
	"io"

	"mogrify/transform/tree"
)

const outputBuffer = 1 << 20

// An output writes an image into a file that reads as zeros. It holds the front,
// and the last bytes, where most inodes go that are not in the front.
type output struct {
	f     io.WriterAt
	fail  func(error)
	front []byte
	last  []byte
	at    int64 // of last

	// A UUID must differ between builds, and proves nothing about the content. So
	// two CRCs do, which processors compute as fast as they read.
	sums [2]uint32
}

func (o *output) begin(f io.WriterAt, frontSize int64, fail func(error)) {
	*o = output{f: f, fail: fail, front: make([]byte, frontSize), last: make([]byte, 0, outputBuffer), at: frontSize}
}

// put writes p, which lies wholly before or after the end of the front.
func (o *output) put(offset int64, p []byte) {
	switch {
	case offset < int64(len(o.front)):
		copy(o.front[offset:], p)
	case offset < o.at:
		o.write(offset, p)
	default:
		o.hold(offset, p)
	}
}

// hold fills the buffer to the end of a block, so that no record that is put
// later lies across its start.
func (o *output) hold(offset int64, p []byte) {
	end := roundUp(offset+int64(len(p)), blockSize)
	if end-o.at > outputBuffer && offset >= o.at+int64(len(o.last)) {
		o.flush()
		o.at = offset &^ (blockSize - 1)
	}
	if more := int(end-o.at) - len(o.last); more > 0 {
		o.last = append(o.last, make([]byte, more)...)
	}
	copy(o.last[offset-o.at:], p)
}

func (o *output) flush() {
	o.write(o.at, o.last)
	o.at += int64(len(o.last))
	o.last = o.last[:0]
}

// write skips zeros, which do not count in the sums. The row fills those holes at the end.
func (o *output) write(offset int64, p []byte) {
	if tree.IsZero(p) {
		return
	}
	o.sums[0] = crc32.Update(o.sums[0], crc32.MakeTable(crc32.Castagnoli), p) // which is made once
	o.sums[1] = crc32.Update(o.sums[1], crc32.IEEETable, p)
	_, err := o.f.WriteAt(p, offset)
	o.fail(err)
}

// sum stands for all that follows the front, which must be complete.
func (o *output) sum() uint64 {
	o.flush()
	return uint64(o.sums[0])<<32 | uint64(o.sums[1])
}

func (o *output) finish() {
	o.flush()
	o.write(0, o.front)
}
