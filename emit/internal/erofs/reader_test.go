package erofs

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"strings"
	"testing"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// smallImage returns an image with every kind of content, and no checksum.
func smallImage(t testing.TB, name string, kernel Kernel) []byte {
	t.Helper()
	r := sample.Rand(1)
	root := sample.Tree(r, 12, 300)
	for i, data := range [][]byte{sample.Bytes(r, 9000, 500), bytes.Repeat([]byte("a line of text\n"), 9000)} {
		sample.SetContent(root.Link(fmt.Sprint("large", i), &tree.Inode{Kind: tree.File, Time: 1}).Inode, data)
	}
	root.CountLinks()
	o := Options{
		Cluster: min(8<<10, kernel.LargestCluster()), Kernel: kernel, Jobs: 1,
		WarnOfLoss: func(*tree.Node, string) {}, Progress: func(int64) {},
	}
	if name != "none" {
		s, err := Tune(codec.Settings{Name: name, Level: 1}, o.Cluster)
		sample.Check(t, err)
		o.Codec, err = codec.New(s)
		sample.Check(t, err)
	}
	f, err := os.Create(t.TempDir() + "/image")
	sample.Check(t, err)
	defer f.Close()
	size, _, err := Write(t.Context(), f, root, o)
	sample.Check(t, err)
	sample.Check(t, f.Truncate(size))
	data, err := os.ReadFile(f.Name())
	sample.Check(t, err)
	data[superblockOffset+8] &^= compatChecksum
	return data
}

// readAll reads the entries, and up to a megabyte at each end of every file.
func readAll(ctx context.Context, data []byte) error {
	var set input.Set
	defer set.Close()
	image := input.NewImage(int64(len(data)), nil, func(string) {})
	if err := Read(ctx, set.NewFile(bytes.NewReader(data), int64(len(data))), image); err != nil {
		return err
	}
	for n := range image.Root.Inodes() {
		if n.Kind != tree.File {
			continue
		}
		r, err := n.Content.Open()
		if err != nil {
			return err
		}
		p := make([]byte, min(n.Content.Size, 1<<20))
		for _, offset := range []int64{0, n.Content.Size - int64(len(p)/2)} {
			p = p[:min(int64(len(p)), n.Content.Size-offset)]
			r.IsHole(offset, len(p))
			if _, err := r.ReadAt(p, offset); err != nil {
				return err
			}
		}
	}
	return nil
}

func FuzzRead(f *testing.F) {
	f.Add(smallImage(f, "none", OldestKernel))
	f.Add(smallImage(f, "lz4", OldestKernel))
	for _, a := range algorithms {
		f.Add(smallImage(f, a.name, Kernel{6, 10}))
	}
	f.Fuzz(func(t *testing.T, data []byte) { _ = readAll(t.Context(), data) })
}

func TestRefusals(t *testing.T) {
	// These are the offsets of superblock.FeatureIncompat and superblock.RootNid in the image.
	const features, root = superblockOffset + 80, superblockOffset + 14
	valid := smallImage(t, "lz4", fragmentsSince)
	sample.Check(t, readAll(t.Context(), valid))
	rootAt := slotSize * int(le.Uint16(valid[root:]))
	for want, damage := range map[string]func(p []byte) []byte{
		"48-bit addresses":    func(p []byte) []byte { p[features] |= feature48Bit; return p },
		"compressed metadata": func(p []byte) []byte { p[features+1] = 1; return p },
		"extra devices":       func(p []byte) []byte { p[features] |= featureDeviceTable; p[features+6] = 1; return p },
		"features 0x8000":     func(p []byte) []byte { p[features+1] = 0x80; return p },
		"unknown compression": func(p []byte) []byte { p[features+4] = 0x10; return p },
		"checksum":            func(p []byte) []byte { p[superblockOffset+8] |= compatChecksum; p[superblockOffset+64] = 'x'; return p },
		"block size":          func(p []byte) []byte { p[superblockOffset+12] = 40; return p },
		"cut short, at 8192":  func(p []byte) []byte { return p[:8192] },
		"of an unknown form":  func(p []byte) []byte { p[rootAt] |= 7 << 1; return p },
		"must be a directory": func(p []byte) []byte { p[rootAt+5] = byte(tree.Fifo) << 4; return p },
		"fragment is not in":  func(p []byte) []byte { clear(p[superblockOffset+96:][:8]); return p },
		"not a valid name":    func(p []byte) []byte { return bytes.Replace(p, []byte("large0"), []byte("large/"), 1) },
		"has this name twice": func(p []byte) []byte { return bytes.Replace(p, []byte("large0"), []byte("large1"), 1) },
		"block is damaged": func(p []byte) []byte {
			return bytes.Replace(p, []byte("a line of text\n\x0f\x00"), []byte("a line of text\n\xff\xff"), 1)
		},
		"contains itself": func(p []byte) []byte {
			parent := le.AppendUint64(nil, uint64(rootAt/slotSize))
			at := rootAt + bytes.Index(p[rootAt:], parent)
			for i := range int(le.Uint16(p[at+8:])) / direntSize {
				copy(p[at+i*direntSize:], parent)
			}
			return p
		},
	} {
		if err := readAll(t.Context(), damage(bytes.Clone(valid))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
