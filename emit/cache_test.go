package emit_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"mogrify/emit"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// warm builds root with the cache, and checks that against a build without.
func warm(t *testing.T, root *tree.Node, o emit.Options, cache string) emit.Summary {
	t.Helper()
	cold := image(t, root, "cold.sqfs", o)
	o.CacheDir = cache
	path, summary := write(t, root, "warm.sqfs", o)
	if data, _ := os.ReadFile(path); !bytes.Equal(data, cold) {
		t.Errorf("the warm image differs from the cold one, with %+v", o)
	}
	return summary
}

func TestWarmEqualsCold(t *testing.T) {
	need.Tools(t, "liblzo2.so.2")
	// All cases share one cache, so that a key which leaves out a setting gives a wrong hit.
	cache := t.TempDir()
	for seed := range seeds(10) {
		r := sample.Rand(seed)
		root, o := randomImage(r, "gzip", "zstd", "lzo", "xz")
		o.BlockSize, o.Tuning = 8192, nil
		warm(t, root, o, cache)
		for edit := range 2 {
			switch n := sample.Pick(r, slices.Collect(root.All())...); {
			case n.Kind == tree.Dir:
				file(n, fmt.Sprint("new", edit), sample.Bytes(r, r.IntN(20000), 100))
			case n.Kind == tree.File && r.IntN(2) == 0: // the same size and time
				sample.SetContent(n.Inode, sample.Bytes(r, int(n.Content.Size), 100))
			default:
				n.Remove()
			}
			if s := warm(t, root, o, cache); s.CacheHits == 0 {
				t.Errorf("seed %d: nothing came from the cache", seed)
			}
		}
	}
}

func manySmallFiles(count int) *tree.Node {
	r, root := sample.Rand(1), tree.NewRoot()
	for i := range count {
		file(root, fmt.Sprintf("d%02d/f%d", i/100, i), fmt.Append(sample.Bytes(r, 50+r.IntN(1000), 5000), i))
	}
	return root
}

func TestFragmentsStayPut(t *testing.T) {
	root := manySmallFiles(8000)
	cache := t.TempDir()
	o := emit.Options{BlockSize: 4096, Level: 1, Tuning: []string{"plain-inodes"}}
	blocks := warm(t, root, o, cache).CacheMisses
	for what, edit := range map[string]func(){
		"added":   func() { file(root, "d01/added", noise(1, 700)) },
		"removed": func() { root.Child("d02").Children()[5].Remove() },
		"resized": func() { sample.SetContent(root.Child("d03").Children()[5].Inode, noise(2, 3000)) },
	} {
		edit()
		if misses := warm(t, root, o, cache).CacheMisses; misses == 0 || misses > blocks/10 {
			t.Errorf("with one file %s, %d blocks of %d were compressed again", what, misses, blocks)
		}
	}
}

func packs(t *testing.T, cache string) []string {
	t.Helper()
	names, _ := filepath.Glob(cache + "/blocks-1/*.pack")
	if len(names) == 0 {
		t.Fatal("the cache has no packs")
	}
	return names
}

func TestDamagedCache(t *testing.T) {
	root, o := manySmallFiles(200), emit.Options{BlockSize: 4096}
	for seed := range seeds(30) {
		r, cache := sample.Rand(seed), t.TempDir()
		warm(t, root, o, cache)
		name := packs(t, cache)[0]
		data, err := os.ReadFile(name)
		sample.Check(t, err)
		switch at := sample.Pick(r, r.IntN(len(data)), len(data)-1-r.IntN(200), r.IntN(16)); seed % 3 {
		case 0:
			data[at] ^= 1 << r.IntN(8)
		case 1:
			data = data[:at]
		default:
			clear(data[at:min(at+4096, len(data))])
		}
		sample.Check(t, os.WriteFile(name, data, 0o644))
		warm(t, root, o, cache)
		if s := warm(t, root, o, cache); s.CacheMisses > 0 {
			t.Errorf("seed %d: %d blocks are still missing after a build", seed, s.CacheMisses)
		}
	}
}

func TestSharedCache(t *testing.T) {
	cache := t.TempDir()
	var builds sync.WaitGroup
	for i := range 4 {
		builds.Go(func() {
			for round := range 5 { // small enough that each evicts what the others read
				warm(t, manySmallFiles(100+50*round+i), emit.Options{BlockSize: 4096, CacheSize: 200 << 10}, cache)
			}
		})
	}
	builds.Wait()
}

func TestEviction(t *testing.T) {
	const limit = 1 << 20
	cache, o := t.TempDir(), emit.Options{BlockSize: 4096, CacheSize: limit}
	foreign := []string{"notes.txt", "blocks-1/notes.pack",
		"blocks-1/0123456789abcdef.pack", "blocks-1/0123456789abcdef.open"}
	sample.Check(t, os.Mkdir(cache+"/blocks-1", 0o755))
	for _, name := range foreign {
		sample.Check(t, os.WriteFile(cache+"/"+name, []byte("somebody else's file"), 0o644))
	}
	build := func(number int) emit.Summary {
		root, data := tree.NewRoot(), noise(number, 400<<10)
		for i := range data {
			data[i] &= 15
		}
		file(root, "data", data)
		return warm(t, root, o, cache)
	}
	build(0)
	for number := 1; number < 10; number++ {
		build(number)
		if build(0).CacheMisses > 0 {
			t.Errorf("after build %d, blocks that are in use were evicted", number)
		}
	}
	if s := build(1); s.CacheMisses < 100 {
		t.Errorf("only %d of the oldest blocks were evicted", s.CacheMisses)
	}
	var total int64
	for _, name := range packs(t, cache) {
		info, err := os.Stat(name)
		sample.Check(t, err)
		total += info.Size()
	}
	if total > limit {
		t.Errorf("the cache holds %d bytes, over its limit", total)
	}
	for _, name := range foreign {
		if _, err := os.Stat(cache + "/" + name); err != nil {
			t.Error(err)
		}
	}
}

func TestPacksStayFew(t *testing.T) {
	root, cache := manySmallFiles(10), t.TempDir()
	for i := range 40 {
		file(root, "changing", fmt.Append(nil, i))
		warm(t, root, emit.Options{}, cache)
	}
	if n := len(packs(t, cache)); n > 10 {
		t.Errorf("40 builds left %d packs", n)
	}
}

func TestUnwritableCache(t *testing.T) {
	blocked := t.TempDir() + "/file"
	sample.Check(t, os.WriteFile(blocked, nil, 0o644))
	var warnings []string
	warm(t, manySmallFiles(10),
		emit.Options{Portable: true, Warn: func(m string) { warnings = append(warnings, m) }}, blocked)
	if len(warnings) != 1 || !strings.Contains(warnings[0], "not kept in the cache") {
		t.Errorf("warnings: %q", warnings)
	}
}
