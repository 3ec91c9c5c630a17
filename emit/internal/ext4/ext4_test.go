package ext4

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit/internal/tool"
	"mogrify/testdata/need"
	"mogrify/transform/tree"
)

func file(text string) *tree.Inode {
	return &tree.Inode{Kind: tree.File, Mode: 0o644, Content: tree.SectionContent(strings.NewReader(text), 0, int64(len(text)))}
}

func directory() *tree.Inode { return &tree.Inode{Kind: tree.Dir, Mode: 0o755} }

func write(t *testing.T, size int64, fill func(root *tree.Node), quotas ...string) (image string, err error) {
	t.Helper()
	need.Tools(t, "mke2fs", "debugfs", "e2fsck")
	root := tree.NewRoot()
	root.Time = 0
	fill(root)
	image = filepath.Join(t.TempDir(), "-an image?offset=1")
	if err := errors.Join(os.WriteFile(image, nil, 0o644), os.Truncate(image, size)); err != nil {
		t.Fatal(err)
	}
	root.CountLinks()
	if err := Limits.Check(root); err != nil {
		return "", err
	}
	err = Write(t.Context(), image, root, Options{Size: size, Time: root.Newest(), UUID: "01234567-89ab-4def-8123-456789abcdef", Label: "-L", Quotas: quotas})
	plain := filepath.Join(filepath.Dir(image), "image")
	return plain, errors.Join(err, os.Rename(image, plain))
}

// writeSound writes a filesystem that e2fsck must accept.
func writeSound(t *testing.T, fill func(root *tree.Node), quotas ...string) string {
	t.Helper()
	image, err := write(t, 16<<20, fill, quotas...)
	if err != nil {
		t.Fatal(err)
	}
	if said := run(t, "e2fsck", "-fn", image); strings.Contains(said, "? no") {
		t.Error(said)
	}
	return image
}

func run(t *testing.T, name string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Env = append(cmd.Environ(), "TZ=UTC")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", name, err, out)
	}
	return strings.Join(strings.Fields(string(out)), " ")
}

func TestNamesStayNames(t *testing.T) {
	names := []string{
		`"`, `""`, `a" "b`, `'`, "a\nrm x", "\n", "cr\r", "-f", "--", "<2>", "!true", "#x", " ", "tab\t", `back\`, "*", "caf\xe9", "日本",
		"node", "<11>", "x?offset=1", "lost+found", strings.Repeat(`"`, 255),
	}
	want := map[string]string{}
	image := writeSound(t, func(root *tree.Node) {
		for _, name := range names {
			dir := root.Link(name, directory())
			content := file("in " + name)
			content.SetXattr("user."+name[:1], name)
			dir.Link(name, content)
			dir.Link("hard", content)
			dir.Link("soft", &tree.Inode{Kind: tree.Symlink, Mode: 0o777, Source: name})
			dir.Link("pipes", directory()).Link(name, &tree.Inode{Kind: tree.Fifo, Mode: 0o600})
			want[name] = strings.Repeat("in "+name, 3)
		}
	})
	out := t.TempDir()
	run(t, "debugfs", "-R", "rdump / "+out, image)
	entries, _ := os.ReadDir(out)
	got := map[string]string{}
	for _, e := range entries {
		got[e.Name()] = ""
		for _, name := range []string{e.Name(), "hard", "soft"} {
			text, _ := os.ReadFile(filepath.Join(out, e.Name(), name))
			got[e.Name()] += string(text)
		}
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestProperties(t *testing.T) {
	with := func(in *tree.Inode, change func(*tree.Inode)) *tree.Inode { change(in); return in }
	tests := []struct {
		name  string
		inode *tree.Inode
		want  string // in what debugfs says of it
	}{
		{"setuid", with(file(""), func(in *tree.Inode) { in.Mode = 0o4751 }), "Type: regular Mode: 04751"},
		{"owner", with(file(""), func(in *tree.Inode) { in.UID, in.GID = 100000, 70000 }), "User: 100000 Group: 70000"},
		{"sticky", &tree.Inode{Kind: tree.Dir, Mode: 0o1777}, "Type: directory Mode: 01777"},
		{"null", &tree.Inode{Kind: tree.Char, Mode: 0o666, Major: 1, Minor: 3}, "number: 01:03"},
		{"large", &tree.Inode{Kind: tree.Block, Mode: 0o660, Major: 4095, Minor: 1048575}, "number: 4095:1048575"},
		{"socket", &tree.Inode{Kind: tree.Socket, Mode: 0o600}, "Type: socket"},
		{"long-link", &tree.Inode{Kind: tree.Symlink, Mode: 0o777, Source: strings.Repeat("x", 4095)}, "Size: 4095"},
		{"time", with(file(""), func(in *tree.Inode) { in.Time = 1700000000 }), "mtime: 0x6553f100:00000000"},
		{"past", with(file(""), func(in *tree.Inode) { in.Time = -1 }), "mtime: 0xffffffff:00000000"},
		{"future", with(file(""), func(in *tree.Inode) { in.Time = 1 << 31 }), "mtime: 0x80000000:00000001"},
		{"far", with(file(""), func(in *tree.Inode) { in.Time = 1 << 32 }), "mtime: 0x00000000:00000001"},
		{"xattr", with(file(""), func(in *tree.Inode) { in.SetXattr("security.selinux", "bin_t") }), `security.selinux (5) = "bin_t"`},
		{"empty-xattr", with(file(""), func(in *tree.Inode) { in.SetXattr("user.flag", "") }), `user.flag (0)`},
		{"hole", file(strings.Repeat("\x00", 1<<20)), "Blockcount: 0"},
	}
	image := writeSound(t, func(root *tree.Node) {
		for _, tt := range tests {
			root.Link(tt.name, tt.inode)
		}
	})
	for _, tt := range tests {
		if got := run(t, "debugfs", "-R", "stat "+tt.name, image); !strings.Contains(got, tt.want) {
			t.Errorf("%s: want %q in %s", tt.name, tt.want, got)
		}
	}
}

func TestLinksAndDevicesGrowADirectory(t *testing.T) {
	image := writeSound(t, func(root *tree.Node) {
		shared := file("x")
		for i := range 300 {
			root.Link(fmt.Sprintf("a%03d", i), &tree.Inode{Kind: tree.Char, Major: 1, Minor: uint32(i)})
			root.Link(fmt.Sprintf("b%060d", i), shared)
		}
	}, "prjquota", "usrquota")
	if got := run(t, "debugfs", "-R", fmt.Sprintf("stat b%060d", 299), image); !strings.Contains(got, "Links: 300") {
		t.Error(got)
	}
	if got := run(t, "debugfs", "-R", "features", image); !strings.Contains(got, "quota") || !strings.Contains(got, "project") {
		t.Error(got)
	}
}

func TestSameBytes(t *testing.T) {
	var images [2][]byte
	for i := range images {
		images[i], _ = os.ReadFile(writeSound(t, func(root *tree.Node) { root.Link("a", file("a")) }, "usrquota", "grpquota", "prjquota"))
	}
	if len(images[0]) == 0 || !bytes.Equal(images[0], images[1]) {
		t.Error("two runs gave different bytes")
	}
}

func TestRefusals(t *testing.T) {
	large := file("")
	large.SetXattr("user.large", strings.Repeat("x", 5000))
	for _, tt := range []struct {
		size  int64
		name  string
		inode *tree.Inode
		want  string
	}{
		{4 << 20, strings.Repeat("n", 256), file(""), "names of up to 255 bytes"},
		{4 << 20, "link", &tree.Inode{Kind: tree.Symlink, Source: strings.Repeat("x", 4096)}, `"link": ext4 holds only link targets`},
		{4 << 20, "device", &tree.Inode{Kind: tree.Char, Major: 4096}, `"device": ext4 holds only majors`},
		{4 << 20, "late", &tree.Inode{Kind: tree.Fifo, Time: 1 << 40}, `"late": ext4 holds only times`},
		{4 << 20, "xattr", large, `"xattr": ext4 holds only 4096 bytes of xattrs`},
		{1 << 20, "big", file(strings.Repeat("x", 2<<20)), tool.ErrFull.Error()},
		{8 << 10, "tiny", file(""), tool.ErrFull.Error()},
		{64 << 10, "small", file(strings.Repeat("x", 60<<10)), tool.ErrFull.Error()},
	} {
		if _, err := write(t, tt.size, func(root *tree.Node) { root.Link(tt.name, tt.inode) }); err == nil || !strings.Contains(err.Error(), tt.want) {
			t.Errorf("%.20s: got %v, want %q", tt.name, err, tt.want)
		}
	}
}

// Directories grow by a count of their names' sizes, and inodes are numbered by a
// count too. Any mistake in either shows as a wrong name, owner or link count.
func TestRandomTrees(t *testing.T) {
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 0))
		var root *tree.Node
		image := writeSound(t, func(n *tree.Node) {
			root = n
			dirs, others := []*tree.Node{root}, []*tree.Inode{file("first")}
			for i := range 500 {
				in := []*tree.Inode{
					directory(), file(fmt.Sprint(i)), {Kind: tree.Socket}, {Kind: tree.Char, Major: 1}, {Kind: tree.Symlink, Source: "x"}, others[random.IntN(len(others))],
				}[random.IntN(6)]
				in.UID = uint32(i)
				n := dirs[random.IntN(min(len(dirs), 6))].Link(fmt.Sprintf("n%0*d", 3+random.IntN(250), i), in)
				if in.Kind == tree.Dir {
					dirs = append(dirs, n)
				} else {
					others = append(others, in)
				}
			}
		})
		for path, dir := range root.Paths() {
			if dir.Len() == 0 {
				continue
			}
			want, got := map[string]string{}, map[string]string{}
			for _, n := range dir.Children() {
				want[n.Name()] = fmt.Sprintf("%06o %d", n.StatMode(), n.UID)
			}
			for line := range strings.FieldsSeq(run(t, "debugfs", "-R", "ls -p "+path, image)) {
				if field := strings.Split(line, "/"); len(field) > 5 && strings.HasPrefix(field[5], "n") {
					got[field[5]] = field[2] + " " + field[3]
				}
			}
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("seed %d: %s", seed, diff)
			}
		}
	}
}

func hostFile(t *testing.T, path string) *tree.Inode {
	t.Helper()
	content, err := tree.HostContent(path)
	if err != nil {
		t.Fatal(err)
	}
	return &tree.Inode{Kind: tree.File, Mode: 0o644, Content: content}
}

// debugfs reads most payloads where they are, and gets a copy of the others.
func TestPayloadsGiveTheSameBytesFromAnywhere(t *testing.T) {
	text := "start" + strings.Repeat("\x00", 100_000) + "end"
	t.Chdir(t.TempDir())
	paths := []string{"plain", `-a "b"`, "new\nline", strings.Repeat(`"`, 255)}
	for _, path := range paths {
		if err := os.WriteFile(path, []byte(text), 0o400); err != nil {
			t.Fatal(err)
		}
	}
	sparse, err := os.Create("sparse")
	if err != nil {
		t.Fatal(err)
	}
	defer sparse.Close()
	_, startErr := sparse.WriteString("start")
	_, endErr := sparse.WriteAt([]byte("end"), int64(len(text)-3))
	if err := errors.Join(startErr, endErr); err != nil {
		t.Fatal(err)
	}

	want, _ := os.ReadFile(writeSound(t, func(root *tree.Node) { root.Link("a", file(text)) }))
	for _, path := range append(paths, "sparse", fmt.Sprint("/dev/fd/", sparse.Fd())) {
		got, _ := os.ReadFile(writeSound(t, func(root *tree.Node) { root.Link("a", hostFile(t, path)) }))
		if len(got) == 0 || !bytes.Equal(got, want) {
			t.Errorf("%q gives another image", path)
		}
	}

	_, err = write(t, 4<<20, func(root *tree.Node) {
		root.Link("a", hostFile(t, "sparse"))
		_, _ = sparse.WriteAt([]byte("more"), int64(len(text)))
	})
	if !strings.Contains(fmt.Sprint(err), "it changed") {
		t.Errorf("a payload that grew: %v", err)
	}
}

func TestMostSubdirectories(t *testing.T) {
	root := &tree.Node{Inode: directory()}
	dir := root.Link("dir", directory())
	for i := range 64998 {
		dir.Link(fmt.Sprintf("%05d", i), directory())
	}
	root.CountLinks()
	if err := Limits.Check(root); err != nil {
		t.Error(err)
	}
	dir.Link("more", directory())
	root.CountLinks()
	if err := Limits.Check(root); !strings.Contains(fmt.Sprint(err), "only 64998 subdirectories") {
		t.Error(err)
	}
}
