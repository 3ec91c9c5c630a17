package qcow2

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/klauspost/compress/zstd"
)

func TestExpandZstd(t *testing.T) {
	noise := make([]byte, 200<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	cluster := slices.Concat(bytes.Repeat([]byte{7}, 300<<10), noise, sampleDisk())
	for _, hasChecksum := range []bool{false, true} {
		encoder, err := zstd.NewWriter(nil, zstd.WithEncoderCRC(hasChecksum))
		if err != nil {
			t.Fatal(err)
		}
		oneFrame := encoder.EncodeAll(cluster, nil)
		twoFrames := encoder.EncodeAll(cluster[1000:], encoder.EncodeAll(cluster[:1000], nil))
		const nextCluster = "the rest of the sector"
		if got := frameSize(slices.Concat(oneFrame, []byte(nextCluster))); got != len(oneFrame) {
			t.Errorf("got a frame of %d bytes, want %d", got, len(oneFrame))
		}
		for _, packed := range [][]byte{oneFrame, twoFrames} {
			got := make([]byte, len(cluster))
			if err := expandZstd(got, append(packed, nextCluster...)); err != nil || !bytes.Equal(got, cluster) {
				t.Errorf("the bytes differ; error: %v", err)
			}
		}
		if expandZstd(make([]byte, len(cluster)), oneFrame[:len(oneFrame)/2]) == nil {
			t.Error("half a frame fills the cluster")
		}
	}
}
