package erofs

import (
	"hash/crc32"
	"io"

	"mogrify/transform/tree"
)

const outputBufferSize = 1 << 20

// An output writes an image into a file whose unwritten bytes read as zeros. It keeps two parts in memory: the
// front of the image, and the most recent bytes, where most inodes outside the front are placed.
type output struct {
	f     io.WriterAt
	fail  func(error) // receives the result of each write, even if that is nil
	front []byte
	buf   []byte
	at    int64 // the offset of buf in the image

	// The sums go into the derived UUID, which must differ between different images but need not
	// prove anything. Two CRCs are enough, and processors compute them as fast as they read.
	sums [2]uint32
}

// begin prepares the output for an image whose front has frontSize bytes.
func (o *output) begin(f io.WriterAt, frontSize int64, fail func(error)) {
	*o = output{f: f, fail: fail, at: frontSize}
	o.front = make([]byte, frontSize)
	o.buf = make([]byte, 0, outputBufferSize)
}

// put writes p, which lies wholly before or after the end of the front.
func (o *output) put(offset int64, p []byte) {
	switch {
	case offset < int64(len(o.front)):
		copy(o.front[offset:], p)
	case offset < o.at:
		o.write(offset, p)
	default:
		o.buffer(offset, p)
	}
}

// buffer copies p into the buffer. The buffer always starts and ends at a block boundary, so no
// record that is put later lies across the buffer's start.
func (o *output) buffer(offset int64, p []byte) {
	end := roundUp(offset+int64(len(p)), blockSize)
	if end-o.at > outputBufferSize && offset >= o.at+int64(len(o.buf)) {
		o.flush()
		o.at = offset &^ (blockSize - 1)
	}
	if more := int(end-o.at) - len(o.buf); more > 0 {
		o.buf = append(o.buf, make([]byte, more)...)
	}
	copy(o.buf[offset-o.at:], p)
}

func (o *output) flush() {
	o.write(o.at, o.buf)
	o.at += int64(len(o.buf))
	o.buf = o.buf[:0]
}

// write writes p to the file and adds it to the sums. If p is all zeros, write does neither, and
// [config.writeVolume] fills the resulting holes at the end.
func (o *output) write(offset int64, p []byte) {
	if tree.IsZero(p) {
		return
	}
	o.sums[0] = crc32.Update(o.sums[0], crc32.MakeTable(crc32.Castagnoli), p) // MakeTable caches the table.
	o.sums[1] = crc32.Update(o.sums[1], crc32.IEEETable, p)
	_, err := o.f.WriteAt(p, offset)
	o.fail(err)
}

// sum returns a checksum of everything after the front, all of which must have been put.
func (o *output) sum() uint64 {
	o.flush()
	return uint64(o.sums[0])<<32 | uint64(o.sums[1])
}

func (o *output) finish() {
	o.flush()
	o.write(0, o.front)
}
