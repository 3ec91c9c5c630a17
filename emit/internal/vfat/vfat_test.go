package vfat

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit/internal/format"
	"mogrify/testdata/need"
	"mogrify/transform/tree"
)

func file(text string) *tree.Inode {
	return &tree.Inode{Kind: tree.File, Content: tree.SectionContent(strings.NewReader(text), 0, int64(len(text)))}
}

// treeOf builds a tree from a map of paths to contents.
func treeOf(files map[string]string) *tree.Node {
	root := tree.NewRoot()
	for path, text := range files {
		dir, name := filepath.Split(path)
		root.Descend(dir).Link(name, file(text))
	}
	return root
}

func makeImage(t *testing.T, size int64, root *tree.Node) (image string, err error) {
	t.Helper()
	if err := Limits.Check(root); err != nil {
		return "", err
	}
	f, err := os.Create(filepath.Join(t.TempDir(), "image"))
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	o := Options{Size: size, ID: 0x1234abcd, Label: "-N"}
	return f.Name(), errors.Join(f.Truncate(size), Write(t.Context(), f, root, o))
}

func run(t *testing.T, name string, args ...string) string {
	t.Helper()
	need.Tools(t, name)
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Env = append(cmd.Environ(), "LC_ALL=C.UTF-8", "TZ=UTC")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", name, err, out)
	}
	return string(out)
}

// makeCheckedImage makes an image for which fsck.vfat prints only its version and its summary.
func makeCheckedImage(t *testing.T, size int64, root *tree.Node) string {
	t.Helper()
	image, err := makeImage(t, size, root)
	if err != nil {
		t.Fatalf("%d bytes: %v", size, err)
	}
	if said := run(t, "fsck.vfat", "-n", image); strings.Count(said, "\n") != 2 {
		t.Errorf("%d bytes: %s", size, said)
	}
	return image
}

// roundTrip checks that mtools reads back the files.
func roundTrip(t *testing.T, size int64, files map[string]string) {
	t.Helper()
	out := t.TempDir()
	run(t, "mcopy", "-s", "-i", makeCheckedImage(t, size, treeOf(files)), "::/", out)
	got := map[string]string{}
	_ = fs.WalkDir(os.DirFS(out), ".", func(path string, _ fs.DirEntry, _ error) error {
		if text, err := os.ReadFile(filepath.Join(out, path)); err == nil {
			got[path] = string(text)
		}
		return nil
	})
	if diff := cmp.Diff(files, got); diff != "" {
		t.Errorf("%d bytes: %s", size, diff)
	}
}

func TestNamesStayNames(t *testing.T) {
	files := map[string]string{}
	for _, name := range []string{
		"-s", "--", "it's", "a b", " lead", "[a]", "a", "[", "]", "x@@1", "$(id)", ".hidden", "MiXed.Txt", "UPPER",
		"café", "cafe", "cafè", "ß", "ss", "€1", "€2", "É.txt", "long name~a", "longna~1", "con.txt",
		"..a", "a.b.c", "lower.UP", "thirteen-é-13", "é" + strings.Repeat("n", 253),
		"ÿ.µ", "日本", "a;b", "~1",
		"a long name 1", "alongn~1", strings.Repeat("n", 255),
	} {
		files[name+"/"+name], files["files/"+name] = "in "+name, name
	}
	for i := range 300 {
		files[fmt.Sprint("many/a long name ", i)] = ""
	}
	for _, size := range []int64{1 << 20, 4 << 20, fat32Threshold} {
		roundTrip(t, size, files)
	}
}

// Names are drawn from few pieces, so that their short names clash.
func TestRandomTrees(t *testing.T) {
	pieces := []string{
		"a", "A", "long name", "longna", "LONGN", "~1", "~2", "~10",
		".", ".txt", ".TXT", "é", "_", "+", " ", "1", "日",
	}
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		files, dirs, used := map[string]string{}, []string{""}, map[string]bool{}
		for range 300 {
			name := ""
			for range 1 + random.IntN(4) {
				name += pieces[random.IntN(len(pieces))]
			}
			path := dirs[random.IntN(len(dirs))] + name
			if checkName(name) != nil || used[strings.ToUpper(path)] {
				continue
			}
			used[strings.ToUpper(path)] = true
			if random.IntN(60) == 0 {
				dirs = append(dirs, path+"/")
				path += "/-"
			}
			files[path] = strings.Repeat(path, 2048)[:random.IntN(5)*511+random.IntN(3)]
		}
		roundTrip(t, 1<<20<<seed+random.Int64N(1<<20), files)
	}
}

func TestEverySizeIsOfOneKind(t *testing.T) {
	var edges []int64
	var last geometry
	for size := int64(64 << 10); size <= fat32Threshold; size += sectorSize {
		g := newGeometry(size, 1, 0)
		kind := 0 // This stays 0 for a number of clusters about which readers disagree.
		switch {
		case g.clusters <= maxClusters12:
			kind = 12
		case g.clusters > maxClusters16:
			kind = 32
		case g.clusters >= minClusters16:
			kind = 16
		}
		end := g.clusterStart(uint32(g.clusters + firstCluster))
		if g.clusters < 1 || g.bits != kind || end > size ||
			g.tableSectors*sectorSize*8 < (g.clusters+firstCluster)*int64(g.bits) {
			t.Fatalf("%d bytes: %+v", size, g)
		}
		if last.bits != 0 && (g.bits != last.bits || g.clusterSize != last.clusterSize) {
			edges = append(edges, size-sectorSize, size)
		}
		last = g
	}
	for _, size := range append(edges, 8<<10, 260<<20, 261<<20, 33<<30) {
		roundTrip(t, size, map[string]string{"dir/a long name": strings.Repeat("x", 1500)})
	}
}

func TestEveryClusterCanBeUsed(t *testing.T) {
	for _, size := range []int64{2 << 20, 4 << 20} {
		g := newGeometry(size, 2, 0)
		all := strings.Repeat("x", int(g.clusters*g.clusterSize))
		roundTrip(t, size, map[string]string{"all": all})
		tooLarge := treeOf(map[string]string{"all": all + "x"})
		if _, err := makeImage(t, size, tooLarge); !errors.As(err, new(*format.NoSpaceError)) {
			t.Errorf("one byte more: %v", err)
		}
	}
}

func TestFullDirectories(t *testing.T) {
	for _, tt := range []struct {
		dir  string
		free int
	}{{"", 65519}, {"dir", 65534}} {
		root := tree.NewRoot()
		dir := root.Descend(tt.dir)
		for i := range tt.free / 21 {
			dir.Link(fmt.Sprintf("%0255d", i), file(""))
		}
		for i := range tt.free % 21 {
			dir.Link(fmt.Sprint(i), file(""))
		}
		listing := run(t, "mdir", "-b", "-i", makeCheckedImage(t, 16<<20, root), "::/"+tt.dir)
		if got := strings.Count(listing, "\n"); got != dir.Len() {
			t.Errorf("%q: mdir lists %d of %d names", tt.dir, got, dir.Len())
		}
		dir.Link("more", file(""))
		if _, err := makeImage(t, 16<<20, root); !strings.Contains(fmt.Sprint(err), "slots in this directory") {
			t.Errorf("%q with one more: %v", tt.dir, err)
		}
	}
}

func TestTimesAndSizes(t *testing.T) {
	root := treeOf(map[string]string{"early": "", "late": "", "odd": ""})
	root.Child("late").Time, root.Child("odd").Time = maxTime, 1700000001
	got := strings.Join(strings.Fields(run(t, "mdir", "-i", makeCheckedImage(t, 1<<20, root), "::")), " ")
	if want := "early 0 1980-01-01 0:00 late 0 2107-12-31 23:59 odd 0 2023-11-14 22:13"; !strings.Contains(got, want) {
		t.Errorf("want %q in %q", want, got)
	}
	root.Child("late").Time++
	if err := Limits.Check(root); !strings.Contains(fmt.Sprint(err), "times up to 2107") {
		t.Error(err)
	}
	root.Child("late").Kind = tree.Symlink // A symlink is left out, so its time does not matter.
	root.Child("odd").Content = tree.SectionContent(nil, 0, 1<<32)
	if err := Limits.Check(root); !strings.Contains(fmt.Sprint(err), "files under 4 GiB") {
		t.Error(err)
	}
}

func TestRefusals(t *testing.T) {
	crowd := map[string]string{}
	for i := range 600 {
		crowd[fmt.Sprint(i)] = ""
	}
	for _, tt := range []struct {
		size  int64
		files map[string]string
		want  string
	}{
		{1 << 20, map[string]string{`a"b`: ""}, "vfat cannot hold this name"},
		{1 << 20, map[string]string{"a\nb": ""}, "vfat cannot hold this name"},
		{1 << 20, map[string]string{"c:/x": ""}, "vfat cannot hold this name"},
		{1 << 20, map[string]string{"dot.": ""}, "vfat cannot hold this name"},
		{1 << 20, map[string]string{"caf\xe9": ""}, "vfat cannot hold this name"},
		{1 << 20, map[string]string{"nul": ""}, "vfat cannot hold this name"},
		{1 << 20, map[string]string{"a": "", "A": ""}, "differs only in case"},
		{1 << 20, map[string]string{"big": strings.Repeat("x", 2<<20)}, "does not fit"},
		{16 << 10, crowd, "does not fit"},
		{1 << 10, nil, "does not fit"},
		{1 << 20, map[string]string{strings.Repeat("n", 256): ""}, "over 255 characters"},
		{2 << 40, nil, "under 2 TiB"},
	} {
		if _, err := makeImage(t, tt.size, treeOf(tt.files)); err == nil || !strings.Contains(err.Error(), tt.want) {
			t.Errorf("got %v, want %q", err, tt.want)
		}
	}
}
