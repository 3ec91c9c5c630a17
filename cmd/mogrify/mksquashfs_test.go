package main

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/mogrify/mksquashfs"
	"mogrify/testdata/need"
)

var trees = flag.Int("trees", 40, "how many generated trees to put through mksquashfs and mogrify")

// A generator makes trees and actions. It avoids what mksquashfs decides by the
// order in which the host lists a directory.
type generator struct{ *rand.Rand }

func (g generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g generator) name() string { return g.pick("a", "b", "ab", "a.c", "b.h", ".x", "a b", "lib") }

func (g generator) fill(dir string, depth int) (err error) {
	for range 2 + g.IntN(6) {
		path := filepath.Join(dir, g.name())
		if _, err := os.Lstat(path); err == nil {
			continue
		}
		switch kind := g.IntN(10); {
		case kind < 4 && depth < 4:
			if err = errors.Join(err, os.Mkdir(path, 0o700), syscall.Chmod(path, 0o700|g.Uint32N(0o2000))); g.IntN(4) > 0 {
				err = errors.Join(err, g.fill(path, depth+1))
			}
		case kind == 4: // a link that leads through no other
			err = errors.Join(err, os.Symlink(g.pick("..", "../..", "/nowhere", "nowhere", "../target", "target"), path))
		case kind == 5:
			err = errors.Join(err, syscall.Mkfifo(path, 0o600))
		default:
			err = errors.Join(err, os.WriteFile(path, make([]byte, g.IntN(4)*512), 0o600), syscall.Chmod(path, 0o400|g.Uint32N(0o10000)))
		}
	}
	return errors.Join(err, os.WriteFile(filepath.Join(dir, "target"), nil, 0o644))
}

func (g generator) glob() string {
	return g.pick(g.name(), g.name(), "*", "a*", "*.[ch]", "?", "!(a*)", "+(a|b)", "*(a)b", "[!a]*")
}

func (g generator) tests(stage string, depth int) string {
	number := g.pick("", "<", ">", "+", "-") + g.pick("1", "2", "3")
	choices := []string{
		`name("` + g.glob() + `")`, `name("` + g.glob() + `")`, `pathname("` + g.glob() + "/" + g.glob() + `")`, `subpathname("` + g.glob() + `")`,
		"type(" + g.pick("f", "d", "l", "p") + ")", "depth(" + number + ")", "depth_range(2, 3)", "nlink(" + number + ")",
		g.pick("filesize", "size") + "(" + g.pick("", "<", ">") + "1K)", "filesize_range(512, 1k)", g.pick("uid", "gid") + "(" + number + ")",
		"perm(" + g.pick("/o=w", "-u=x,g=x", "/ug=s", "644") + ")", g.pick("true", "false"),
	}
	if stage != "exclude" {
		choices = append(choices, "dircount("+number+")", "absolute", `eval(.., "name(a*)")`)
	}
	if stage == "modify" || stage == "prune" {
		choices = append(choices, "exists", `(type(l) && readlink("depth(`+number+`)"))`)
	}
	text := g.pick(choices...)
	if depth > 0 && g.IntN(4) == 0 {
		text = "(" + g.tests(stage, depth-1) + ")"
	}
	if text = g.pick("", "", "", "!") + text; depth > 0 && g.IntN(3) > 0 {
		text += g.pick(" && ", "&&", " || ") + g.tests(stage, depth-1)
	}
	return text
}

func (g generator) action() string {
	switch g.IntN(8) {
	case 0:
		return "exclude@depth(>1) && (" + g.tests("exclude", 2) + ")"
	case 1:
		return "prune@depth(>1) && (" + g.tests("prune", 2) + ")"
	case 2:
		return "empty(" + g.pick("all", "source", "excluded") + ")@" + g.tests("empty", 1)
	case 3:
		return "move(moved)@name(target) && (" + g.tests("move", 1) + ")"
	}
	change := g.pick("uid(1)", "gid(2)", "guid(3, 1)", "chmod(644)", "chmod(a+X,o-r)", "chmod(g=u)", "chmod(u+s,o=w)", "chmod(=rx)")
	// mksquashfs comes to the root only after pruning.
	return change + "@depth(>0) && (" + g.tests("modify", 2) + ")"
}

func TestAgainstMksquashfs(t *testing.T) {
	need.Tools(t, "mksquashfs", "unsquashfs")
	dirSize := regexp.MustCompile(`(?m)^(d\S+ \S+) +\d+`) // which depends on how inodes are numbered
	for seed := range *trees {
		g, dir := generator{rand.New(rand.NewPCG(uint64(seed), 0))}, t.TempDir()
		if err := g.fill(dir, 1); err != nil {
			t.Fatal(err)
		}
		image := filepath.Join(t.TempDir(), "image")
		args := []string{dir, image, "-noappend", "-quiet", "-no-progress", "-processors", "1", "-mem", "64M"}
		for range 1 + g.IntN(6) {
			args = append(args, "-action", g.action())
		}
		var listings [2]string
		for i, cmd := range []*exec.Cmd{exec.Command("mksquashfs", args...), exec.Command("mogrify", append([]string{"mksquashfs"}, args...)...)} {
			cmd.Env = append(os.Environ(), "LC_ALL=C")
			out, err := cmd.CombinedOutput()
			if err == nil {
				out, err = exec.Command("unsquashfs", "-lln", image).Output()
			}
			if err != nil {
				t.Fatalf("seed %d: %q: %v\n%s", seed, cmd.Args, err, out)
			}
			listings[i] = dirSize.ReplaceAllString(string(out), "$1")
		}
		if diff := cmp.Diff(listings[0], listings[1]); diff != "" {
			t.Errorf("seed %d: %q: -mksquashfs +mogrify\n%s", seed, args[9:], diff)
		}
	}
}

func TestMksquashfsLink(t *testing.T) {
	c, args := new(session).choose([]string{"/usr/local/bin/mksquashfs", "scan", "image"})
	if diff := cmp.Diff([]string{"scan", "image"}, args); diff != "" || c.name != "mksquashfs" {
		t.Errorf("the link runs %q\n%s", c.name, diff)
	}
}

func TestOptionsAreInTheDocs(t *testing.T) {
	const page, start, end = "../../docs/from-mksquashfs.md", "| option | effect | notes |\n| --- | --- | --- |\n", "\n\n"
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	var rows []string
	for _, o := range mksquashfs.Options() {
		rows = append(rows, fmt.Sprintf("| `%s` | %s | %s |", strings.TrimSpace(strings.Join(o.Names, "`, `")+" "+o.Value), o.Effect, o.Help))
	}
	before, rest, _ := strings.Cut(string(text), start)
	got, after, _ := strings.Cut(rest, end)
	if want := strings.Join(rows, "\n"); *update {
		if err := os.WriteFile(page, []byte(before+start+want+end+after), 0o666); err != nil {
			t.Fatal(err)
		}
	} else if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("the table is out of date; run this test with -update\n%s", diff)
	}
}
