package verity

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

// sparseFile returns a file of that many blocks, a few of which are not holes.
func sparseFile(t *testing.T, blocks int64) *os.File {
	t.Helper()
	f, err := os.Create(filepath.Join(t.TempDir(), "data"))
	sample.Check(t, err)
	t.Cleanup(func() { _ = f.Close() })
	sample.Check(t, f.Truncate(blocks*BlockSize))
	random := rand.New(rand.NewPCG(1, uint64(blocks)))
	for range 20 {
		_, err := f.WriteAt([]byte{byte(1 + random.IntN(255))}, random.Int64N(blocks*BlockSize))
		sample.Check(t, err)
	}
	return f
}

// writeHashes writes the hash device of data to a file, and returns the path and the root hash.
func writeHashes(t *testing.T, data io.ReaderAt, size int64, jobs int) (path, root string) {
	t.Helper()
	f, err := os.Create(filepath.Join(t.TempDir(), "hashes"))
	sample.Check(t, err)
	sum, err := Write(t.Context(), f, data, size, jobs)
	sample.Check(t, err)
	sample.Check(t, f.Close())
	return f.Name(), hex.EncodeToString(sum[:])
}

func TestVeritysetupAgrees(t *testing.T) {
	need.Tools(t, "veritysetup")
	for _, blocks := range []int64{1, 2, 127, 128, 129, 128 * 128, 128*128 + 1, batchChunks*128 + 130} {
		t.Run(fmt.Sprint(blocks), func(t *testing.T) {
			data := sparseFile(t, blocks)
			hashes, root := writeHashes(t, data, blocks*BlockSize, 3)
			cmd := exec.Command("veritysetup", "verify", data.Name(), hashes, root)
			if out, err := cmd.CombinedOutput(); err != nil {
				t.Errorf("%v: %s", err, out)
			}
			info, err := os.Stat(hashes)
			sample.Check(t, err)
			if diff := cmp.Diff(info.Size(), Size(blocks*BlockSize)); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestOnlyTheBytesMatter(t *testing.T) {
	const skipped, size = 3 * BlockSize, 9000 * BlockSize
	f := sparseFile(t, 9100)
	dense := make([]byte, size)
	_, err := f.ReadAt(dense, skipped)
	sample.Check(t, err)
	_, want := writeHashes(t, bytes.NewReader(dense), size, 1)
	if _, got := writeHashes(t, io.NewSectionReader(f, skipped, size), size, 4); got != want {
		t.Errorf("with holes the root hash is %s, and without them %s", got, want)
	}
}

func TestBadData(t *testing.T) {
	data := sparseFile(t, 128)
	for _, size := range []int64{0, BlockSize + 512, 256 * BlockSize} {
		if _, err := Write(t.Context(), sparseFile(t, 1), data, size, 2); err == nil {
			t.Errorf("a size of %d is accepted", size)
		}
	}
}
