package emit_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	gocmp "github.com/google/go-cmp/cmp"

	"mogrify/emit"
	"mogrify/emit/internal/sparse"
	"mogrify/lexer"
	"mogrify/testdata/need"
	"mogrify/transform/tree"
)

// A listedPartition is a partition as sfdisk lists it, in sectors.
type listedPartition struct {
	Node        string
	Start, Size int64
	Type        string
}

// A randomLayout is the lines of a disk, and what each partition must turn out as.
type randomLayout struct {
	options emit.Options
	want    map[string]listedPartition // by number; Start is 0 if any will do
	bytes   map[string][]byte          // the source of each partition
}

func newRandomLayout(t *testing.T, r *rand.Rand, dir string) *randomLayout {
	t.Helper()
	l := &randomLayout{want: map[string]listedPartition{}, bytes: map[string][]byte{}}
	isMBR, count := r.IntN(2) == 0, 1+r.IntN(7)
	extended := 1 + r.IntN(4)
	if isMBR {
		l.options.Tuning = []string{"disk.table=mbr"}
	}
	const mebibyte = 2048 // sectors
	number, free := 0, int64(34)
	for range count {
		number++
		if isMBR && number == extended {
			number++
		} else if !isMBR {
			number += r.IntN(3)
		}
		name := strconv.Itoa(number)
		want := listedPartition{Size: 1 + r.Int64N(300), Type: "0FC63DAF-8483-4772-8E79-3D69D8477DE4"}
		l.bytes[name] = bytes.Repeat([]byte{byte(number)}, int(want.Size*512))
		source := filepath.Join(dir, "source"+name)
		if err := os.WriteFile(source, l.bytes[name], 0o600); err != nil {
			t.Fatal(err)
		}
		attrs := []string{"fs", "raw", "number", name, "source", source}
		if r.IntN(2) == 0 {
			want.Start = free + 1 + r.Int64N(3)*r.Int64N(mebibyte)
			attrs = append(attrs, "offset", fmt.Sprint(want.Start*512))
			free = want.Start + want.Size
		} else {
			want.Size = mebibyte
			free += 3 * mebibyte // for alignment, a boot record and the partition
		}
		if isMBR {
			want.Type = []string{"c", "83", "da"}[r.IntN(3)]
			attrs = append(attrs, "type", "0x"+want.Type)
		}
		l.want[name] = want
		l.options.Partitions = append(l.options.Partitions, lexer.New("partition", lexer.Position{}, attrs...))
	}
	lines := l.options.Partitions
	r.Shuffle(len(lines), func(a, b int) { lines[a], lines[b] = lines[b], lines[a] })
	return l
}

func TestSfdiskReadsRandomLayouts(t *testing.T) {
	need.Tools(t, "sfdisk")
	for seed := range uint64(30) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			dir := t.TempDir()
			l := newRandomLayout(t, rand.New(rand.NewPCG(seed, 0)), dir)
			path := filepath.Join(dir, "disk.raw")
			root := tree.NewRoot()
			root.Time = 1
			staged, err := emit.Stage(t.Context(), root, emit.Output{Path: path}, l.options)
			if err != nil {
				t.Fatal(err)
			}
			if err := staged.Commit(); err != nil {
				t.Fatal(err)
			}
			l.check(t, path)
		})
	}
}

func (l *randomLayout) check(t *testing.T, path string) {
	t.Helper()
	said, err := exec.CommandContext(t.Context(), "sfdisk", "--verify", path).CombinedOutput()
	if err != nil || !bytes.Contains(said, []byte("No errors detected")) {
		t.Errorf("sfdisk --verify: %v\n%s", err, said)
	}
	var listing struct {
		Table struct{ Partitions []listedPartition } `json:"partitiontable"`
	}
	text, err := exec.CommandContext(t.Context(), "sfdisk", "--json", path).Output()
	image, readErr := os.ReadFile(path)
	if err := cmp.Or(err, readErr, json.Unmarshal(text, &listing)); err != nil {
		t.Fatal(err)
	}
	got := map[string]listedPartition{}
	for _, p := range listing.Table.Partitions {
		if p.Type == "f" { // the extended one
			continue
		}
		number := strings.TrimPrefix(p.Node, path)
		if !bytes.HasPrefix(image[p.Start*512:], l.bytes[number]) {
			t.Errorf("partition %s does not hold its source", number)
		}
		if l.want[number].Start == 0 && p.Start%2048 == 0 {
			p.Start = 0
		}
		p.Node = ""
		got[number] = p
	}
	if diff := gocmp.Diff(l.want, got); diff != "" {
		t.Errorf("the partitions differ (-want +got):\n%s", diff)
	}
}

func TestMakeDiskFillsTheHolesOfItsFiles(t *testing.T) {
	const mebibyte = 1 << 20
	dir := t.TempDir()
	piece, path := filepath.Join(dir, "piece"), filepath.Join(dir, "disk.raw")
	if err := cmp.Or(os.WriteFile(piece, nil, 0o600), os.Truncate(piece, mebibyte)); err != nil {
		t.Fatal(err)
	}
	row := "01234567-89ab-4def-8123-456789abcdef\tlinux\t2\t0\t" + piece
	if err := emit.MakeDisk(t.Context(), path, row, dir); err != nil {
		t.Fatal(err)
	}
	f, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	got := sparse.Allocated(io.NewSectionReader(f, mebibyte, mebibyte), mebibyte)
	if diff := gocmp.Diff([]sparse.Range{{Start: 0, End: mebibyte}}, got); diff != "" {
		t.Errorf("the allocated ranges differ (-want +got):\n%s", diff)
	}
}
