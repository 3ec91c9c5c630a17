package provision

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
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
		"lines": `set env.BUILDER_USED=used
set env.BUILDER_OTHER=other
set env.DEBIAN_PRIORITY=high
user username=web uid=33
bootstrap suite=sid mirror=file:///srv keyring=keys timestamp=@1
script f/early stage=early
dir path=srv owner=web stage=early
package name=hello origin=f:1
file f/motd path=motd
script f/config stage=config`,
		"keys": "key", "f/early": "cp $(dirname $0)/apt/* /$BUILDER_USED", "f/apt/list": "source", "f/motd": "welcome", "f/config": "configure",
	}
	before := keys(t, files)
	for _, tt := range []struct {
		from string
		kept [2]bool // the bootstrap, the packages
	}{
		{"sid", [2]bool{false, false}},
		{"srv", [2]bool{false, false}},
		{"key\n", [2]bool{false, false}},
		{"high", [2]bool{false, false}},
		{"33", [2]bool{true, false}},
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
	const (
		file = "echo own > etc/resolv.conf"
		link = "mkdir srv; echo own > srv/dns; ln -s /srv/dns etc/resolv.conf"
		stub = "ln -s ../run/resolve/stub etc/resolv.conf"
	)
	for _, tt := range []struct{ before, during, want string }{
		{file, "grep -q 192.0.2.1 etc/resolv.conf", "etc/resolv.conf: own\n"},
		{"", "grep -q 192.0.2.1 etc/resolv.conf", ""},
		{file, "echo new > etc/resolv.conf", "etc/resolv.conf: new\n"},
		{file, "rm etc/resolv.conf", ""},
		{file, "echo more >> etc/resolv.conf", "etc/resolv.conf: own\nmore\n"},
		{file, "echo nameserver 192.0.2.1 >> etc/resolv.conf", "etc/resolv.conf: own\nnameserver 192.0.2.1\n"},
		{file, "sed -i -e '/^#/d' -e '$a more' etc/resolv.conf", "etc/resolv.conf: own\nmore\n"},
		{file, `printf 'first\n%s' "$(cat etc/resolv.conf)" > etc/resolv.conf`, "etc/resolv.conf: own\nfirst\n"},
		{file, "mv etc/resolv.conf etc/.resolv.conf.bak; ln -s /run/x etc/resolv.conf", "etc/resolv.conf -> /run/x\n"},
		{file, "mkdir etc/resolvconf; cp etc/resolv.conf etc/resolvconf/original", "etc/resolv.conf: own\netc/resolvconf/original: own\n"},
		{link, "grep -q 192.0.2.1 srv/dns; echo more >> srv/dns", "etc/resolv.conf -> /srv/dns\nsrv/dns: own\nmore\n"},
		{stub, "test -L etc/resolv.conf; grep -q 192.0.2.1 etc/resolv.conf", "etc/resolv.conf -> ../run/resolve/stub\n"},
		{stub, "echo more >> etc/resolv.conf", "etc/resolv.conf -> ../run/resolve/stub\nrun/resolve/stub: more\nwarned\n"},
		{stub, "rm etc/resolv.conf; echo new > etc/resolv.conf", "etc/resolv.conf: new\n"},
	} {
		root := t.TempDir()
		shell := func(script string) string {
			cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
			cmd.Dir = root
			output, err := cmd.CombinedOutput()
			if err != nil {
				t.Fatalf("%s: %v\n%s", script, err, output)
			}
			return string(output)
		}
		shell("mkdir etc; " + tt.before)
		dir, err := os.OpenRoot(root)
		if err != nil {
			t.Fatal(err)
		}
		v := &visit{dir: dir, worker: &worker{root: root, parent: &channel{to: json.NewEncoder(io.Discard)}}}
		v.lendResolver([]byte("search example.org\nnameserver 192.0.2.1"))
		shell(tt.during)
		if err := errors.Join(v.leave(), dir.Close()); err != nil {
			t.Fatal(err)
		}
		got := shell(`for f in $(find * ! -type d | sort); do
			if [ -L $f ]; then echo "$f -> $(readlink $f)"; else printf '%s: ' $f; cat $f; fi
		done`) + strings.Repeat("warned\n", len(v.warnings))
		if diff := cmp.Diff(tt.want, got); diff != "" {
			t.Errorf("%s; %s: %s", tt.before, tt.during, diff)
		}
	}
}

func TestKeyringForApt(t *testing.T) {
	const armour = "-----BEGIN PGP PUBLIC KEY BLOCK-----\n\nkey\n"
	for _, tt := range []struct{ keyring, name, want string }{
		{"\x99\x01\r\n", "keyring.gpg", "\x99\x01\r\n"},
		{armour, "keyring.asc", armour},
		{"Our key\n\n" + armour, "keyring.asc", armour},
		{"\ufeff" + strings.ReplaceAll(armour, "\n", "\r\n"), "keyring.asc", armour},
	} {
		if name, got := forApt([]byte(tt.keyring)); name != tt.name || string(got) != tt.want {
			t.Errorf("%q: got %s with %q", tt.keyring, name, got)
		}
	}
}

func TestWorkerRefusesToRunOutside(t *testing.T) {
	if err := Work(t.Context(), strings.NewReader("{}")); err == nil || !strings.Contains(err.Error(), "only for mogrify itself") {
		t.Errorf("got %v", err)
	}
}

func TestProgramsThatAScriptCalls(t *testing.T) {
	for _, tt := range []struct {
		script string
		want   []string
	}{
		{"jq . | xz > out # xorriso", []string{"jq", "xz"}},
		{`size=$(qemu-img info "$1")`, []string{"qemu-img"}},
		{`datefudge -s "@$T" mcopy -i cpio ::`, []string{"datefudge", "mcopy"}},
		{"exec xorriso", []string{"exec", "xorriso"}},
		{`chroot "$root" ukify build`, []string{"chroot"}},
		{"mv_data() { dd; }; mv_data", []string{"dd"}},
		{"print(xz(1)", nil},
	} {
		path := filepath.Join(t.TempDir(), "script")
		write(t, path, tt.script)
		if diff := cmp.Diff(tt.want, calledBy(path)); diff != "" {
			t.Errorf("%s:\n%s", tt.script, diff)
		}
	}
}
