package oci

import (
	"archive/tar"
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit/internal/input"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// numberedLayer has the files 0 to count-1. Each holds its name 1000 times.
func numberedLayer(t *testing.T, count int) []byte {
	var all []string
	for i := range count {
		all = append(all, fmt.Sprintf("%d:%s", i, strings.Repeat(fmt.Sprint(i), 1000)))
	}
	return makeLayer(t, strings.Join(all, " "))
}

func contentOf(t *testing.T, root *tree.Node, path string) (string, error) {
	n, err := root.Lookup(path, 0)
	if err != nil {
		return "", err
	}
	var content strings.Builder
	err = n.Content.Read(t.Context(), make([]byte, 300), func(piece []byte, _ int64) error {
		content.Write(piece)
		return nil
	})
	return content.String(), err
}

func checkNumbered(t *testing.T, root *tree.Node, number int) {
	got, err := contentOf(t, root, fmt.Sprint(number))
	if err != nil || got != strings.Repeat(fmt.Sprint(number), 1000) {
		t.Errorf("the file %d has %.20q (%v)", number, got, err)
	}
}

func TestBaseUnpacksWhatIsRead(t *testing.T) {
	f := files{}
	layer := numberedLayer(t, 10)
	f.top(f.image(nil, layer))
	for _, c := range []struct {
		reads   []int
		passes  int
		spooled int
	}{
		{nil, 0, 0},
		{[]int{3, 3, 9, 3}, 1, 2000},
		{[]int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}, 1, 10000},
		{[]int{9, 5, 6, 4, 3}, 4, 5000},
		{[]int{9, 8, 7, 6, 2, 1, 0, 5, 4, 3, 8}, 5, 4000 + len(layer)},
	} {
		out, base, err := readSource(t, f.source(t))
		sample.Check(t, err)
		for _, number := range c.reads {
			checkNumbered(t, out.Root, number)
		}
		got := []int{base.layers[0].blob.unpacker.passes, int(base.spool.end.Load())}
		if diff := cmp.Diff([]int{c.passes, c.spooled}, got); diff != "" {
			t.Errorf("the passes and the spooled bytes after reading %v:\n%s", c.reads, diff)
		}
	}
}

func TestBaseIsReadConcurrently(t *testing.T) {
	const count = 200
	f := files{}
	out, _, err := readSource(t, f.top(f.image(nil, numberedLayer(t, count))).source(t))
	sample.Check(t, err)
	var readers sync.WaitGroup
	for seed := range 4 {
		readers.Go(func() {
			for _, number := range sample.Rand(seed).Perm(count) {
				checkNumbered(t, out.Root, number)
			}
		})
	}
	readers.Wait()
}

func TestNamesOfBaseNeedNoUnpacking(t *testing.T) {
	f := files{}
	out, base, err := readSource(t, f.top(f.image(nil, makeLayer(t, "a:1 etc/passwd:root b:2"))).source(t))
	sample.Check(t, err)
	got, err := contentOf(t, out.Root, "etc/passwd")
	if passes := base.layers[0].blob.unpacker.passes; got != "root" || err != nil || passes != 0 {
		t.Errorf("etc/passwd has %q (%v), after %d passes", got, err, passes)
	}
}

// TestOddLayersAsBase checks that a listing gives the same entries, notes and warnings as the layer itself.
func TestOddLayersAsBase(t *testing.T) {
	written := func(headers ...*tar.Header) []byte {
		var data bytes.Buffer
		w := tar.NewWriter(&data)
		for _, h := range headers {
			sample.Check(t, w.WriteHeader(h))
			_, err := w.Write(bytes.Repeat([]byte("x"), int(h.Size)))
			sample.Check(t, err)
		}
		sample.Check(t, w.Close())
		return data.Bytes()
	}
	simple, last := makeLayer(t, "a:1"), &tar.Header{Name: "z", Size: 3}
	long := &tar.Header{Name: strings.Repeat("n", 255) + "/b", Size: 7, Format: tar.FormatGNU}
	global := &tar.Header{Typeflag: tar.TypeXGlobalHeader, PAXRecords: map[string]string{"uid": "7"}}
	type reading struct {
		Warnings     []string
		Error, After string
		Entries      map[string]sample.Entry
	}
	for name, layer := range map[string][]byte{
		"whole blocks":   written(&tar.Header{Name: "a", Size: 1024}, &tar.Header{Name: "b", Size: 512}, last),
		"large file":     written(&tar.Header{Name: "a", Size: 3<<20 + 1}, last),
		"long name":      written(long, last),
		"full whiteout":  written(&tar.Header{Name: ".wh.a", Size: 700}, last),
		"volume label":   written(&tar.Header{Name: "a", Typeflag: 'V', Size: 600}, last),
		"global header":  written(global, last),
		"warning":        written(&tar.Header{Name: "a", Size: 1, PAXRecords: map[string]string{"SCHILY.xattr.x": "1"}}),
		"second archive": slices.Concat(simple, makeLayer(t, "b:2")),
		"late bytes":     slices.Concat(simple, make([]byte, 2<<20), []byte("x")),
		"no padding":     simple[:513],
		"cut padding":    simple[:600],
		"cut content":    written(&tar.Header{Name: "a", Size: 2000})[:1500],
		"empty":          nil,
	} {
		f := files{}
		f.top(f.image(nil, layer))
		read := func(asBase bool) (r reading) {
			img, err := Open(f.source(t), Choice{})
			sample.Check(t, err)
			out := input.NewImage(img.Size(), nil, func(warning string) { r.Warnings = append(r.Warnings, warning) })
			var base *Base
			if asBase {
				base, err = img.ReadBase(t.Context(), out, "")
			} else {
				err = img.Read(t.Context(), out)
			}
			if err != nil {
				r.Error = err.Error()
				return r
			}
			if asBase {
				defer base.Close()
			}
			r.After, err = out.After.Find(t.Context())
			sample.Check(t, err)
			r.Entries = sample.Describe(t, out.Root)
			return r
		}
		if diff := cmp.Diff(read(false), read(true)); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
}

func TestWarmBaseIsStillChecked(t *testing.T) {
	f, cacheDir := files{}, t.TempDir()
	layer := makeLayer(t, "a:1")
	_, base, err := readBase(t, f.top(f.image(nil, layer)).source(t), Choice{}, cacheDir)
	sample.Check(t, err)

	// The bytes change between the check and the copy.
	blob := f[base.layers[0].Digest.path()]
	blob[4] ^= 1 // This is gzip's time, which only the digest covers.
	err = writeTo(t, NewLayout(t.TempDir()), base.root, Options{Base: base})
	expect(t, "a late change", fmt.Sprint("error: ", err), "error: changed since its digest was checked")

	out, base, err := readBase(t, f.source(t), Choice{}, cacheDir)
	expect(t, "the check", fmt.Sprint("error: ", err), "error: it is damaged: its digest")
	_, err = contentOf(t, out.Root, "a")
	expect(t, "a content", fmt.Sprint("error: ", err), "error: it is damaged: its digest")
	err = writeTo(t, NewLayout(t.TempDir()), out.Root, Options{Base: base})
	expect(t, "the copy", fmt.Sprint("error: ", err), "error: it is damaged: its digest")

	f.top(f.image(func(_ *manifest, c *config) { c.RootFS.DiffIDs[0] = sum(nil) }, layer))
	_, _, err = readBase(t, f.source(t), Choice{}, cacheDir)
	expect(t, "another digest of the tar", fmt.Sprint("error: ", err), "error: unpacked, it is damaged")
}

func TestDamagedListingIsRebuilt(t *testing.T) {
	f, cacheDir := files{}, t.TempDir()
	f.top(f.image(nil, makeLayer(t, "a:1 b>a")))
	_, _, err := readBase(t, f.source(t), Choice{}, cacheDir)
	sample.Check(t, err)
	paths, _ := filepath.Glob(filepath.Join(cacheDir, "layers-1", "*"))
	sound, err := os.ReadFile(paths[0])
	sample.Check(t, err)
	for at := 0; at < len(sound); at += 23 {
		flipped := slices.Clone(sound)
		flipped[at] ^= 1
		for _, damaged := range [][]byte{flipped, sound[:at]} {
			sample.Check(t, os.WriteFile(paths[0], damaged, 0o644))
			out, _, err := readBase(t, f.source(t), Choice{}, cacheDir)
			sample.Check(t, err)
			expect(t, fmt.Sprint("damage at ", at), treeAsWords(t, out.Root), "a:1 b>a")
			if rebuilt, _ := os.ReadFile(paths[0]); !bytes.Equal(rebuilt, sound) {
				t.Errorf("the listing is not rebuilt after damage at %d", at)
			}
		}
	}
}
