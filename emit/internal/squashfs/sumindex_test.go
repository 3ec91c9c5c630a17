package squashfs

import (
	"crypto/sha256"
	"math/rand/v2"
	"testing"
)

func TestSumIndexAgreesWithMap(t *testing.T) {
	var index sumIndex
	want := map[[sha256.Size]byte]*file{}
	random := rand.New(rand.NewPCG(1, 0))
	for i := range 20000 {
		sum, f := sha256.Sum256(appendUint32s(nil, random.Uint32N(10000))), new(file)
		if got := index.add(&sum, f); got != want[sum] {
			t.Fatalf("sum %d: got the file %p, want %p", i, got, want[sum])
		}
		if want[sum] == nil {
			want[sum] = f
		}
	}
}
