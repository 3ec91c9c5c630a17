package tarball

import "testing"

// The id of a disk is random, so its MBR can have any sum.
func TestNoMBRIsATar(t *testing.T) {
	for id := range 1 << 16 {
		mbr := make([]byte, 2*blockSize)
		copy(mbr[440:], []byte{byte(id), byte(id >> 8), 0x80})
		copy(mbr[510:], "\x55\xaa")
		if Is(mbr) {
			t.Fatalf("the MBR with the id %#x is taken for a tar", mbr[440:444])
		}
	}
}
