package ext4

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"

	"mogrify/emit/internal/input"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// Wherever a loader lies, it stays there in a sound filesystem, or the plan is refused.
func TestLoaderKeepsItsBlocks(t *testing.T) {
	const bootCode, blockSize, runs = "\xebX\x90SYSLINUX", 1024, 40
	refused := 0
	for seed := range runs {
		r := sample.Rand(seed)
		old := make([]byte, 9<<20)
		mapped := &input.Extents{File: new(input.Set).NewFile(bytes.NewReader(old), int64(len(old)))}
		size, block := int64(0), sample.Pick(r, 3, 200, 8150, 8200)
		for range 1 + r.IntN(9) {
			block += r.IntN(60)
			count := 1 + r.IntN(12)
			e := input.Extent{Logical: size, Physical: int64(block) * blockSize, Size: int64(count) * blockSize}
			mapped.Append(e)
			copy(old[block*blockSize:], sample.Bytes(r, count*blockSize, blockSize))
			size += e.Size
			block += count
		}
		loaders := map[int64]*storedLoader{0: {"ldlinux.sys", mapped.List}}
		from := &store{handles: []tree.Handle{mapped}, bootCode: bootCode, loaders: loaders}
		root := newRoot()
		root.Link("a", newFile(strings.Repeat("before", 90000)))
		root.Link("ldlinux.sys", &tree.Inode{Kind: tree.File, Content: tree.NewContent(from, 0, size)})
		o := Options{
			Features: sample.Pick(r, Ext2, Ext4, Ext4&^flexBg|quota), BlockSize: blockSize,
			Size: sample.Pick[int64](r, 0, 10<<20, 20<<20), BootCode: bootCode,
		}
		if _, err := plan(t, root, o); err != nil {
			wantIn(t, err.Error(), "the boot sector records the location of this file")
			refused++
			continue
		}
		image := build(t, root, o)
		written, err := os.ReadFile(image)
		sample.Check(t, err)
		for _, e := range mapped.List {
			if !bytes.Equal(old[e.Physical:][:e.Size], written[e.Physical:][:e.Size]) {
				t.Fatalf("seed %d: the extent %v has other bytes", seed, e)
			}
			command := fmt.Sprint("bmap ldlinux.sys ", e.Logical/blockSize)
			if e.Logical == 0 && !strings.HasSuffix(debugfs(t, image, command), fmt.Sprint(" ", e.Physical/blockSize)) {
				t.Fatalf("seed %d: the file does not start at %v", seed, e)
			}
		}
	}
	if refused > runs/4 { // Only a copy of the superblock or of the descriptors cannot move out of the way.
		t.Errorf("%d of %d plans are refused", refused, runs)
	}
}
