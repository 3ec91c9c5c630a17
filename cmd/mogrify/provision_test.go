package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

// A workDir is a directory in which a test runs programs.
type workDir struct {
	*testing.T
	path string
}

func (w workDir) join(name string) string { return filepath.Join(w.path, name) }

// run runs a program that must succeed, and returns its standard output and error.
func (w workDir) run(stdin []byte, name string, args ...string) (stdout []byte, stderr string) {
	w.Helper()
	var messages strings.Builder
	cmd := exec.CommandContext(w.Context(), name, args...)
	cmd.Dir = w.path
	cmd.Stdin = bytes.NewReader(stdin)
	cmd.Stderr = &messages
	stdout, err := cmd.Output()
	if err != nil {
		w.Fatalf("%s %q: %v\n%s", name, args, err, &messages)
	}
	return stdout, messages.String()
}

func (w workDir) write(name, text string) {
	w.Helper()
	sample.Check(w, os.MkdirAll(filepath.Dir(w.join(name)), 0o755))
	sample.Check(w, os.WriteFile(w.join(name), []byte(text), 0o755))
}

func (w workDir) read(name string) []byte {
	w.Helper()
	data, err := os.ReadFile(w.join(name))
	sample.Check(w, err)
	return data
}

func TestAScriptThatDoesNothingChangesNothing(t *testing.T) {
	need.Tools(t, "root", "unshare", "ldd")
	t.Parallel()
	shell := workDir{t, t.TempDir()}
	shell.run(nil, "sh", testdata(t)+"/features/shell.sh", ".")
	const layout = `
rule stage=stat when=name(*1*) do="set oci.layer one" do="set squashfs.compress false"
rule stage=stat when="name(*2*) && type(f)" do="set cpio.early true" do="set erofs.compress false"
file layout.p5m path=etc/untimed squashfs.fragment=mine
dir path=usr/sbin timestamp=@5
`
	outputs := []string{"tar", "cpio.gz", "sqfs", "erofs", "oci"}
	inputs := []string{
		"dir/", "in.tar", "in.cpio.gz", "in.sqfs", "in.erofs", "in.oci", "base", "layout", "pipe", "lines",
	}
	for seed := range 2 * len(inputs) {
		r := sample.Rand(seed)
		w := workDir{t, t.TempDir()}
		input := inputs[seed%len(inputs)]
		root := sample.Tree(r, 60, 4096)
		sample.AddACLs(r, root)
		write := func(out emit.Output) string {
			out.Path = w.path + "/" + out.Path
			staged, err := emit.Stage(t.Context(), root, out, emit.Options{Level: 1})
			sample.Check(t, err)
			sample.Check(t, staged.Commit())
			return out.Path
		}
		var stdin []byte
		args := []string{"-"}
		switch input {
		case "base":
			args = []string{"--base", write(emit.Output{Path: "in.oci"})}
		case "layout":
			args = []string{write(emit.Output{Path: "in/", Type: "oci"})}
		case "pipe":
			stdin = w.read(filepath.Base(write(emit.Output{Path: "in.tar.zst"})))
		case "lines":
			stdin, _ = w.run(nil, "mogrify", "scan", write(emit.Output{Path: "in.sqfs"}))
		default:
			args = []string{write(emit.Output{Path: input})}
		}
		w.write("layout.p5m", layout)
		w.write("nothing", "#!/bin/sh\n")
		w.write("script.p5m", "script nothing stage="+sample.Pick(r, "config", "late", "post"))
		build := func(name string, more ...string) {
			for _, ext := range outputs {
				more = append(more, "-o", name+"."+ext)
			}
			emitArgs := []string{"emit", "--allow-exec", "--level=1"}
			w.run(stdin, "mogrify", slices.Concat(emitArgs, args, []string{shell.path, "layout.p5m"}, more)...)
		}
		build("plain")
		build("cold", "script.p5m", "--cache=cache")
		build("warm", "script.p5m", "--cache=cache")
		for _, ext := range outputs {
			for _, name := range []string{"cold", "warm"} {
				if !bytes.Equal(w.read("plain."+ext), w.read(name+"."+ext)) {
					t.Errorf("seed %d, from %s: the %s %s differs from the one without a script",
						seed, input, name, ext)
				}
			}
		}
	}
}

// snoopingRepository has scripts that copy everything that they can see into the image. They use
// wildcards, so that the cache cannot learn their inputs from their text. Its apt-get copies what
// exec.early has left.
var snoopingRepository = map[string]string{
	"features/vm/info.yaml":   "type: platform",
	"features/vm/pkg.include": "tool",
	"features/vm/exec.early":  "#!/bin/sh\ncd ${0%/*}; cp -a early /; env | grep _VERSION > /version",
	"features/vm/exec.config": "#!/bin/sh\ncd ${0%/*/*/*}; cp -a d*a /config; env | grep -v ^PWD > /variables",
	"features/vm/exec.post":   "#!/bin/sh\ncp -a features/*/p*t/ $1",

	"features/vm/early/file":            "1",
	"features/vm/post/file":             "1",
	"features/vm/file.include/included": "1",
	"data/file":                         "1",

	"base/usr/bin/apt-get": "#!/bin/sh\ncp -a /early /version /etc; env | grep -v ^PWD > /etc/seen-by-apt",
	"base/etc/hostname":    "1",
}

func TestAWarmBuildEqualsAColdOne(t *testing.T) {
	need.Tools(t, "root", "unshare", "ldd")
	t.Parallel()
	for seed := range 3 {
		r := sample.Rand(seed)
		w := workDir{t, t.TempDir()}
		elsewhere := workDir{t, t.TempDir()}
		for name, text := range snoopingRepository {
			w.write(name, text+"\n")
		}
		w.run(nil, "sh", testdata(t)+"/features/shell.sh", "base", "cp", "env", "grep")
		base, _ := w.run(nil, "mogrify", "scan", "base")
		base = regexp.MustCompile(`timestamp=\S+`).ReplaceAll(base, []byte("stage=bootstrap"))
		variables := map[string]string{"--version": "1", "--commit": "1", "--timestamp": "1000000000", "env.SITE": "1"}
		build := func(cache string) (listing, log string) {
			lines, _ := w.run(nil, "mogrify", "features", "--version", variables["--version"],
				"--commit", variables["--commit"], "--timestamp", variables["--timestamp"], "vm")
			lines = fmt.Appendf(lines, "%s\nset name=env.SITE value=%s\n", base, variables["env.SITE"])
			_, log = w.run(lines, "mogrify", "emit", "--allow-exec", "--cache="+cache, "-o", elsewhere.join("root.tar"))
			text, _ := w.run(nil, "mogrify", "resolve", "--sha256", elsewhere.join("root.tar"))
			return string(text), log
		}
		last, _ := build("cache")
		if _, log := build("cache"); strings.Count(log, "from the cache") != 3 {
			t.Fatalf("the second build has not come from the cache:\n%s", log)
		}
		effective := 0
		for i := range 14 {
			changeRepository(w, r, variables, fmt.Sprint("new", i))
			warm, _ := build("cache")
			cold, _ := build("")
			if diff := cmp.Diff(cold, warm); diff != "" {
				t.Fatalf("seed %d, change %d (-cold +warm):\n%s", seed, i, diff)
			}
			if cold != last {
				effective++
			}
			last = cold
		}
		if effective < 7 {
			t.Errorf("seed %d: only %d changes have reached the image", seed, effective)
		}
	}
}

// changeRepository makes one random change to something that the scripts can see.
func changeRepository(w workDir, r *rand.Rand, variables map[string]string, name string) {
	dir := w.join(sample.Pick(r, "features/vm/early", "features/vm/post", "data"))
	switch r.IntN(7) {
	case 2:
		sample.Check(w, os.Chtimes(dir, time.Time{}, time.Unix(r.Int64N(1_000_000), 0)))
	case 0:
		variable := sample.Pick(r, "--version", "--commit", "--timestamp", "env.SITE")
		variables[variable] = fmt.Sprint(1_000_000_000 + r.IntN(1_000_000))
	case 1:
		_ = os.Remove(dir + "/link")
		sample.Check(w, os.Symlink("/"+name, dir+"/link"))
	default:
		sample.Mutate(w, r, dir, name)
	}
}
