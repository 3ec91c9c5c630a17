package provision

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/lexer"
	"mogrify/mogrify/internal/payload"
	"mogrify/mogrify/internal/plan"
)

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), 0o755); err != nil {
		t.Fatal(err)
	}
}

// keys returns the cache keys of the stream in the file "lines".
func keys(t *testing.T, files map[string]string) []checkpoint {
	t.Helper()
	dir := t.TempDir()
	for name, text := range files {
		write(t, filepath.Join(dir, name), text)
	}
	w := &worker{Job: Job{CacheDir: dir}, store: &payload.Store{Dirs: []string{dir}}}
	for _, text := range lexer.Lines(files["lines"]) {
		var a lexer.Action
		if err := a.Parse(text, lexer.Position{}); err != nil {
			t.Fatal(err)
		}
		w.Lines = append(w.Lines, a)
	}
	steps, err := w.steps()
	if err != nil {
		t.Fatal(err)
	}
	plan.Sort(steps)
	points, err := w.checkpoints(steps)
	if err != nil || len(points) != 2 {
		t.Fatalf("got %v, %v; want two checkpoints", points, err)
	}
	return points
}

func TestWhatMakesTheCacheStale(t *testing.T) {
	files := map[string]string{
		"lines": `set env.USED=used
set env.OTHER=other
bootstrap suite=sid mirror=file:///srv keyring=keys timestamp=@1
script f/early stage=early
package name=hello origin=f:1
file f/motd path=motd
script f/config stage=config`,
		"keys": "key", "f/early": "cp $(dirname $0)/apt/* /$USED", "f/apt/list": "source", "f/motd": "welcome", "f/config": "configure",
	}
	before := keys(t, files)
	for _, tt := range []struct {
		from string
		kept [2]bool // the bootstrap, the packages
	}{
		{"sid", [2]bool{false, false}},
		{"srv", [2]bool{false, false}},
		{"key\n", [2]bool{false, false}},
		{"cp", [2]bool{true, false}},
		{"used", [2]bool{true, false}},
		{"source", [2]bool{true, false}},
		{"hello", [2]bool{true, false}},
		{"other", [2]bool{true, true}},
		{"@1", [2]bool{true, true}},
		{"f:1", [2]bool{true, true}},
		{"welcome", [2]bool{true, true}},
		{"configure", [2]bool{true, true}},
	} {
		changed := map[string]string{}
		for name, text := range files {
			changed[name] = strings.TrimSuffix(strings.Replace(text+"\n", tt.from, strings.TrimSpace(tt.from)+"0", 1), "\n")
		}
		if cmp.Equal(files, changed) {
			t.Fatalf("%q is nowhere", tt.from)
		}
		after := keys(t, changed)
		if got := [2]bool{before[0] == after[0], before[1] == after[1]}; got != tt.kept {
			t.Errorf("after a change to %q, kept is %v, want %v", tt.from, got, tt.kept)
		}
	}
}

func TestResolverIsOnlyLent(t *testing.T) {
	for _, tt := range []struct {
		about  string
		during func(etc string)
		want   map[string]string
	}{
		{"nothing", func(string) {}, map[string]string{"resolv.conf": "own"}},
		{"replaced", func(etc string) { write(t, etc+"/resolv.conf", "new") }, map[string]string{"resolv.conf": "new"}},
		{"put aside", func(etc string) {
			_ = os.Rename(etc+"/resolv.conf", etc+"/.resolv.conf.bak")
			write(t, etc+"/resolv.conf", "new")
		}, map[string]string{"resolv.conf": "new"}},
		{"added to", func(etc string) {
			lent, _ := os.ReadFile(etc + "/resolv.conf")
			write(t, etc+"/resolv.conf", string(lent)+"more")
		}, map[string]string{"resolv.conf": "ownmore"}},
		{"edited", func(etc string) {
			lent, _ := os.ReadFile(etc + "/resolv.conf")
			write(t, etc+"/resolv.conf", "first\n"+string(lent))
		}, map[string]string{"resolv.conf": "ownfirst\n"}},
		{"removed", func(etc string) { _ = os.Remove(etc + "/resolv.conf") }, map[string]string{}},
	} {
		root := t.TempDir()
		write(t, root+"/etc/resolv.conf", "own")
		dir, err := os.OpenRoot(root)
		if err != nil {
			t.Fatal(err)
		}
		v := &visit{dir: dir}
		v.lendResolver([]byte("nameserver 192.0.2.1"))
		tt.during(root + "/etc")
		if err := v.leave(); err != nil {
			t.Fatal(err)
		}
		got := map[string]string{}
		entries, _ := os.ReadDir(root + "/etc")
		for _, e := range entries {
			text, _ := os.ReadFile(root + "/etc/" + e.Name())
			got[e.Name()] = string(text)
		}
		if diff := cmp.Diff(tt.want, got); diff != "" {
			t.Errorf("%s: %s", tt.about, diff)
		}
	}
}

func TestWorkerRefusesToRunOutside(t *testing.T) {
	if err := Work(t.Context(), strings.NewReader("{}"), io.Discard); err == nil || !strings.Contains(err.Error(), "only for mogrify itself") {
		t.Errorf("got %v", err)
	}
}
