package infile_test

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// smallImage returns the image of a random tree, in the format that name implies.
func smallImage(t testing.TB, number int, name string, o emit.Options) []byte {
	t.Helper()
	root := sample.Tree(sample.Rand(number), 12, 64)
	large := &tree.Inode{Kind: tree.File, Time: 1}
	sample.SetContent(large, append(make([]byte, 4096), bytes.Repeat([]byte("block "), 700)...))
	if strings.HasSuffix(name, ".sqfs") {
		root.Link("large", large)
	}
	o.BlockSize = 4096
	return readFile(t, write(t, root, name, o))
}

func squashfsSeeds(t testing.TB) (seeds [][]byte) {
	t.Helper()
	for i, name := range []string{"none", "none", "gzip", "lz4", "zstd", "xz"} {
		seeds = append(seeds,
			smallImage(t, i, "a.sqfs", emit.Options{Compression: name, Tuning: []string{"no-pad", "tailends"}}))
	}
	return seeds
}

func streamSeeds(t testing.TB, names ...string) (seeds [][]byte) {
	t.Helper()
	for i, name := range names {
		seeds = append(seeds, smallImage(t, i, name, emit.Options{}))
	}
	return seeds
}

func tarSeeds(t testing.TB) [][]byte {
	t.Helper()
	return streamSeeds(t, "a.tar", "a.tar", "a.tar.gz", "a.tar.zst", "a.tar.xz")
}

func cpioSeeds(t testing.TB) [][]byte {
	t.Helper()
	seeds := streamSeeds(t, "a.cpio", "a.cpio.gz", "a.cpio.lz4", "a.cpio.zst")
	odc := "0707070000010000021006440000000000000000020000000000000000100000200000000002a\x00hi" +
		"0707070000000000000000000000000000000000010000000000000000000001300000000000TRAILER!!!\x00"
	return append(seeds, bytes.Join(seeds, nil), []byte(odc))
}

func debSeeds(t testing.TB) (seeds [][]byte) {
	t.Helper()
	for _, data := range streamSeeds(t, "a.tar", "a.tar.xz") {
		const header = "%-16s%-12d%-6d%-6d%-8d%-10d`\n"
		seeds = append(seeds, fmt.Appendf(nil, "!<arch>\n"+header+"2.0\n"+header+"%s",
			"debian-binary", 0, 0, 0, 644, 4, "data.tar", 0, 0, 0, 644, len(data), data))
	}
	return seeds
}

func zipSeeds(t testing.TB) [][]byte {
	t.Helper()
	var data bytes.Buffer
	archive := zip.NewWriter(&data)
	const unix = 3 << 8
	for _, h := range []*zip.FileHeader{
		{Name: "d/"}, {Name: `d\stored`}, {Name: "d/deflated", Method: zip.Deflate, Extra: []byte("ux\x07\x00\x01\x02\x05\x00\x02\x06\x00")},
		{Name: "link", CreatorVersion: unix, ExternalAttrs: 0o120777 << 16},
	} {
		w, err := archive.CreateHeader(h)
		sample.Check(t, err)
		if h.Name != "d/" {
			_, err = io.WriteString(w, strings.Repeat("text", 20))
			sample.Check(t, err)
		}
	}
	sample.Check(t, archive.Close())
	return [][]byte{data.Bytes()}
}

// checkRead reads data and its contents. A failure must name the file, and a
// success must give a tree that lines can describe.
func checkRead(t *testing.T, data []byte) (readable bool) {
	t.Helper()
	var images infile.Set
	defer images.Close()
	img, err := images.ReadBytes(t.Context(), data)
	if err != nil {
		if !strings.HasPrefix(err.Error(), "image: ") {
			t.Errorf("the error does not name the file: %v", err)
		}
		return false
	}
	again := tree.New(nil)
	builder := tree.NewBuilder(again)
	for line := range img.Root.Lines() {
		sample.Check(t, builder.Add(line))
	}
	sample.Check(t, builder.Finish())

	readable, buf := true, make([]byte, 8<<10)
	for n := range img.Root.Inodes() {
		if n.Kind != tree.File {
			continue
		}
		if content, err := img.Content(n.Inode); err != nil || content != n.Content {
			t.Errorf("the line of %q does not lead to its content (%v)", n.Path(), err)
		}
		piece := buf[:min(int64(len(buf)), n.Content.Size)]
		r, err := n.Content.Open()
		for _, offset := range []int64{0, n.Content.Size - int64(len(piece))} {
			if err == nil {
				_, err = r.ReadAt(piece, offset)
			}
		}
		readable = readable && err == nil
	}
	return readable
}

func fuzz(f *testing.F, seeds [][]byte) {
	f.Helper()
	for _, data := range seeds {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) { checkRead(t, data) })
}

func FuzzSquashfs(f *testing.F) { fuzz(f, squashfsSeeds(f)) }
func FuzzTar(f *testing.F)      { fuzz(f, tarSeeds(f)) }
func FuzzCpio(f *testing.F)     { fuzz(f, cpioSeeds(f)) }
func FuzzDeb(f *testing.F)      { fuzz(f, debSeeds(f)) }
func FuzzZip(f *testing.F)      { fuzz(f, zipSeeds(f)) }

// Changing a few bytes never causes a panic, and a truncated image is never
// accepted as complete.
func TestDamage(t *testing.T) {
	for name, seeds := range map[string]func(testing.TB) [][]byte{
		"squashfs": squashfsSeeds, "tar": tarSeeds, "cpio": cpioSeeds, "deb": debSeeds, "zip": zipSeeds,
		"ext4": extSeeds, "vfat": fatSeeds,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for i, data := range seeds(t) {
				r := sample.Rand(i)
				if !checkRead(t, data) {
					t.Fatalf("seed %d cannot be read", i)
				}
				if checkRead(t, data[:len(data)/4-1]) {
					t.Errorf("a quarter of seed %d is read with no error", i)
				}
				for range 100 {
					damaged := bytes.Clone(data)
					for range 1 + r.IntN(3) {
						damaged[r.IntN(len(data))] = sample.Pick(r, 0, 0xff, 0x7f, byte(r.Uint32()))
					}
					checkRead(t, damaged)
				}
			}
		})
	}
}
