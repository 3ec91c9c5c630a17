package vfat

import (
	"errors"
	"fmt"
	"io/fs"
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

// write makes an image of files, given as paths with their contents.
func write(t *testing.T, size int64, files map[string]string) (image string, err error) {
	t.Helper()
	need.Tools(t, "mkfs.vfat", "fsck.vfat", "mcopy")
	root := tree.NewRoot()
	for path, text := range files {
		dir, name := filepath.Split(path)
		root.Descend(dir).Link(name, &tree.Inode{Kind: tree.File, Content: tree.SectionContent(strings.NewReader(text), 0, int64(len(text)))})
	}
	image = filepath.Join(t.TempDir(), "image")
	if err := errors.Join(os.WriteFile(image, nil, 0o644), os.Truncate(image, size)); err != nil {
		t.Fatal(err)
	}
	return image, Write(t.Context(), image, size, root, Options{ID: "1234ABCD", Label: "-n"})
}

func readBack(t *testing.T, image string) map[string]string {
	t.Helper()
	out := t.TempDir()
	for _, args := range [][]string{{"fsck.vfat", "-n", image}, {"mcopy", "-s", "-i", image, "::/", out}} {
		cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
		cmd.Env = append(cmd.Environ(), "LC_ALL=C.UTF-8")
		if text, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", args[0], err, text)
		}
	}
	files := map[string]string{}
	_ = fs.WalkDir(os.DirFS(out), ".", func(path string, _ fs.DirEntry, _ error) error {
		if text, err := os.ReadFile(filepath.Join(out, path)); err == nil {
			files[path] = string(text)
		}
		return nil
	})
	return files
}

func TestNamesStayNames(t *testing.T) {
	files := map[string]string{}
	for _, name := range []string{
		"-s", "--", "it's", "a b", " lead", "[a]", "a", "[", "]", "x@@1", "$(id)", ".hidden", "MiXed.Txt", "UPPER", "café", "cafe", "cafè", "ß", "ss", "€1", "€2", "É.txt", "0000000=guise", "thirteen-é-13", "é" + strings.Repeat("n", 253),
		"ÿ.µ", "日本", "a;b", "~1",
		"a long name 1", "alongn~1", strings.Repeat("n", 255),
	} {
		files[name+"/"+name], files["files/"+name] = "in "+name, name
	}
	for i := range 300 {
		files[fmt.Sprint("many/a long name ", i)] = ""
	}
	for _, size := range []int64{4 << 20, fat32} {
		image, err := write(t, size, files)
		if err != nil {
			t.Fatal(err)
		}
		if diff := cmp.Diff(files, readBack(t, image)); diff != "" {
			t.Error(diff)
		}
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
		{1 << 20, map[string]string{"big": strings.Repeat("x", 2<<20)}, tool.ErrFull.Error()},
		{1 << 20, crowd, tool.ErrFull.Error()},
		{8 << 10, nil, tool.ErrFull.Error()},
	} {
		if _, err := write(t, tt.size, tt.files); err == nil || !strings.Contains(err.Error(), tt.want) {
			t.Errorf("got %v, want %q", err, tt.want)
		}
	}
}
