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

var treeCount = flag.Int("trees", 40, "how many generated trees to put through mksquashfs and mogrify")

// A generator makes random trees and actions. It avoids any case in which the result of
// mksquashfs depends on the order in which the host lists a directory.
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
			err = errors.Join(err, os.Mkdir(path, 0o700), syscall.Chmod(path, 0o700|g.Uint32N(0o2000)))
			if g.IntN(4) > 0 {
				err = errors.Join(err, g.fill(path, depth+1))
			}
		case kind == 4: // No link leads through another link.
			target := g.pick("..", "../..", "/nowhere", "nowhere", "../target", "target")
			err = errors.Join(err, os.Symlink(target, path))
		case kind == 5:
			err = errors.Join(err, syscall.Mkfifo(path, 0o600))
		default:
			err = errors.Join(err, os.WriteFile(path, make([]byte, g.IntN(4)*512), 0o600))
			err = errors.Join(err, syscall.Chmod(path, 0o400|g.Uint32N(0o10000)))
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
		`name("` + g.glob() + `")`, `name("` + g.glob() + `")`,
		`pathname("` + g.glob() + "/" + g.glob() + `")`, `subpathname("` + g.glob() + `")`,
		"type(" + g.pick("f", "d", "l", "p") + ")",
		"depth(" + number + ")", "depth_range(2, 3)", "nlink(" + number + ")",
		g.pick("filesize", "size") + "(" + g.pick("", "<", ">") + "1K)", "filesize_range(512, 1k)",
		g.pick("uid", "gid") + "(" + number + ")",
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
	text = g.pick("", "", "", "!") + text
	if depth > 0 && g.IntN(3) > 0 {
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
	change := g.pick("uid(1)", "gid(2)", "guid(3, 1)",
		"chmod(644)", "chmod(a+X,o-r)", "chmod(g=u)", "chmod(u+s,o=w)", "chmod(=rx)")
	// The root is left out, because mksquashfs applies actions to it only after pruning.
	return change + "@depth(>0) && (" + g.tests("modify", 2) + ")"
}

// comparisons are scripts that make the image $I, with sq as mksquashfs and st
// as sqfstar. The trees a and b are generated, and so are the actions in "$@".
var comparisons = []struct {
	name   string
	oneIn  int    // the script runs on one in this many of the trees
	option string // an option that the script needs, and that the host's mksquashfs may lack
	script string
}{
	{"actions", 1, "", `sq a "$I" $Q "$@"`},
	{"append", 4, "", `sq a "$I" $Q -comp xz -b 4K && ` +
		`sq b "$I" $Q -comp gzip -no-recovery -force-uid 5 -action 'chmod(g+w)@depth(>1)'`},
	{"append sources", 8, "", `mksquashfs a "$I" $Q -noI && ` +
		`sq b b/target b "$I" $Q -no-recovery -root-mode 700 -all-root`},
	{"root-becomes", 4, "", `sq a "$I" $Q && ` +
		`sq b "$I" $Q -no-recovery -root-becomes target -action 'prune@name(a*)'`},
	{"dump", 4, "", `mksquashfs a old $Q && unsquashfs -pf dump old && mkdir empty && sq empty "$I" $Q -pf dump`},
	{"ignore-zeros", 8, "-ignore-zeros", `{ tar -c a; tar -c b; } | sq - "$I" $Q -tar -ignore-zeros`},
	{"sqfstar", 8, "", `tar -c a b | st $Q -b 8K "$I" 'a/[ab]' '... *.h'`},
	{"dereference", 4, "-dereference", `sq a/. "$I" $Q -dereference -one-file-system`},
	{"deref keep", 4, "-deref", `sq a b "$I" $Q -deref keep -wildcards -e '... lib'`},
	{"dereference action", 4, "-deref",
		`sq a "$I" $Q -action 'dereference@name(a*)' -deref-path '*/*' -action 'exclude@name(b*)'`},
	{"zip", 4, "-zip", `find a b -type p -delete && zip -qry a.zip a && zip -qryD b.zip b a/target && ` +
		`sq a.zip b.zip "$I" $Q -zip`},
}

func TestAgainstMksquashfs(t *testing.T) {
	need.Tools(t, "mksquashfs", "sqfstar", "unsquashfs", "tar", "zip")
	help, _ := exec.Command("mksquashfs", "-help-all").CombinedOutput() // The exit status varies with the version.
	for _, c := range comparisons {
		if c.option != "" && !strings.Contains(string(help), "\n"+c.option) {
			t.Logf("%s: this mksquashfs has no %s to compare with", c.name, c.option)
			continue
		}
		t.Run(c.name, func(t *testing.T) {
			for seed := range *treeCount / c.oneIn {
				const theirs = `sq() { mksquashfs "$@"; }; st() { sqfstar "$@"; }; `
				const ours = `sq() { mogrify mksquashfs "$@"; }; st() { mogrify sqfstar "$@"; }; `
				want := listImage(t, seed, theirs+c.script)
				got := listImage(t, seed, ours+c.script)
				if diff := cmp.Diff(want, got); diff != "" {
					t.Errorf("seed %d: -mksquashfs +mogrify\n%s", seed, diff)
				}
			}
		})
	}
}

// listImage runs script on generated trees, and describes the image that it makes.
func listImage(t *testing.T, seed int, script string) string {
	t.Helper()
	// Links lead up to two directories out of a tree, and must find the same there each time.
	dir := filepath.Join(t.TempDir(), "up")
	g := generator{rand.New(rand.NewPCG(uint64(seed), 0))}
	fill := func(name string) {
		top := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(top, 0o755), g.fill(top, 1)); err != nil {
			t.Fatal(err)
		}
	}
	fill("a")
	var actions []string
	for range 1 + g.IntN(6) {
		actions = append(actions, "-action", g.action())
	}
	fill("b")
	const list = ` && unsquashfs -s "$I" | grep '^Compression\|^Block\|^Inodes' && unsquashfs -lln "$I"`
	cmd := exec.Command("sh", append([]string{"-c", "{ " + script + "; } >&2" + list, "sh"}, actions...)...)
	var messages strings.Builder
	cmd.Dir, cmd.Stderr = dir, &messages
	cmd.Env = append(os.Environ(),
		"LC_ALL=C", "I="+filepath.Join(t.TempDir(), "image"), "Q=-quiet -no-progress -processors 1 -mem 64M")
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("seed %d: %s, with %q: %v\n%s", seed, script, actions, err, &messages)
	}
	// Times are removed, because each run makes its own trees. So are the sizes of directories,
	// which depend on how inodes are numbered.
	varying := regexp.MustCompile(`(?m)^(d\S+ \S+) +\d+| \d{4}-\d\d-\d\d \d\d:\d\d`)
	return fmt.Sprintf("%q\n%s", actions, varying.ReplaceAllString(varying.ReplaceAllString(string(out), "$1"), "$1"))
}

func TestMksquashfsLink(t *testing.T) {
	for _, name := range []string{"mksquashfs", "sqfstar"} {
		c, args := new(session).findCommand([]string{"/usr/local/bin/" + name, "scan", "image"})
		if diff := cmp.Diff([]string{"scan", "image"}, args); diff != "" || c.name != name {
			t.Errorf("the link %s runs %q\n%s", name, c.name, diff)
		}
	}
}

func TestOptionsAreInTheDocs(t *testing.T) {
	const (
		page  = "../../docs/from-mksquashfs.md"
		start = "| option | effect | notes |\n| --- | --- | --- |\n"
		end   = "\n\n"
	)
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	var rows []string
	for _, o := range mksquashfs.Options() {
		names := strings.TrimSpace(strings.Join(o.Names, "`, `") + " " + strings.ReplaceAll(o.Value, "|", `\|`))
		rows = append(rows, fmt.Sprintf("| `%s` | %s | %s |", names, o.Effect, o.Help))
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
