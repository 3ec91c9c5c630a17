package tree_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/lexer"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// build returns the tree of some lines. The payload of a file is its content,
// with a newline for each ";".
func build(lines []string) (*tree.Tree, error) {
	t := tree.New(func(in *tree.Inode) (*tree.Content, error) {
		text := strings.ReplaceAll(in.Source, ";", "\n")
		return tree.SectionContent(strings.NewReader(text), 0, int64(len(text))), nil
	})
	b := tree.NewBuilder(t)
	for i, line := range lines {
		var a lexer.Action
		if err := a.Parse(line, lexer.Position{File: "in", Line: i + 1}); err != nil {
			return nil, err
		}
		if err := b.Add(&a); err != nil {
			return nil, err
		}
	}
	return t, b.Finish()
}

// lines returns the lines that describe a tree.
func lines(root *tree.Node) (all []string) {
	for a := range root.Lines() {
		all = append(all, a.String())
	}
	return all
}

func TestBuild(t *testing.T) {
	deepPath := strings.Repeat("a/", 30000)
	for _, test := range []struct{ name, lines, want string }{
		{"parents are implied", "file x path=/a//b/./c", "file x path=a/b/c"},
		{
			"a child before its parent",
			"file x path=a/b | dir path=a mode=700",
			"dir mode=0700 path=a | file x path=a/b",
		},
		{"the later line wins", "file x path=a | link path=a target=b", "link path=a target=b"},
		{
			"a later directory keeps the children",
			"dir path=a | file x path=a/b | dir path=a owner=5",
			"dir owner=5 path=a | file x path=a/b",
		},
		{"a later file hides a directory", "dir path=a | file x path=a/b | file y path=a", "file y path=a"},
		{
			"through a link",
			"file x path=bin/sh | link path=bin target=usr/bin",
			"link path=bin target=usr/bin | file x path=usr/bin/sh",
		},
		{
			"through an absolute link",
			"link path=a/l target=/b | file x path=a/l/f",
			"link path=a/l target=/b | file x path=b/f",
		},
		{
			"a link stays in the root",
			"link path=l target=../../b | file x path=l/f",
			"file x path=b/f | link path=l target=../../b",
		},
		{
			"the later of two ways wins",
			"file y path=l/f | file x path=b/f | link path=l target=b",
			"file x path=b/f | link path=l target=b",
		},
		{
			"dots after a link",
			"link path=l target=a/b | file x path=l/../f",
			"file x path=a/f | link path=l target=a/b",
		},
		{"hard links", "hardlink path=d/b target=../a | hardlink path=c target=/d/b | file x path=a",
			"file x link-group=a path=a | file x link-group=a path=c | file x link-group=a path=d/b"},
		{
			"a link group splits when lines differ",
			"file x path=a link-group=g | file x path=b link-group=g mode=600",
			"file x path=a | file x mode=0600 path=b",
		},
		{
			"names from the image",
			"dir path=h owner=ann group=root | file ann:x:7:7;ann:x:8:8 path=etc/passwd",
			"file ann:x:7:7;ann:x:8:8 path=etc/passwd | dir owner=7 path=h",
		},
		{"a device", "node path=n type=char major=0x10 minor=010", "node major=16 minor=8 path=n type=char"},
		{
			"through a link that inherits its target",
			"link path=l target=d | link path=l owner=5 merge=true | file x path=l/f",
			"file x path=d/f | link owner=5 path=l target=d",
		},
		{
			"a link inherits its target from a hard link",
			"link path=a target=d | hardlink path=l target=a | link path=l owner=5 merge=true",
			"link path=a target=d | link owner=5 path=l target=d",
		},
		{
			"merging with a hard link whose target is merged later",
			"file x path=a mode=600 | hardlink path=h target=a | file path=h group=4 merge=true | " +
				"file path=a owner=9 merge=true",
			"file x mode=0600 owner=9 path=a | file x group=4 mode=0600 owner=9 path=h",
		},
		{
			"merging with a hard link behind a link",
			"link path=l target=d | file x path=l/a | hardlink path=l/b target=a | file path=l/b mode=600 merge=true",
			"file x path=d/a | file x mode=0600 path=d/b | link path=l target=d",
		},

		{"leaving the root", "file x path=a/../../b", `in:1: the path "a/../../b" leaves the root`},
		{"too deep", "dir path=" + deepPath, "in:1: the path is deeper than the limit of 20,000 directories"},
		{
			"too deep through a link",
			"dir path=l/d | link path=l target=" + deepPath,
			`in:1: "l/d": the path is deeper than the limit of 20,000 directories`,
		},
		{
			"under a file",
			"file x path=a | file y path=a/b",
			`in:2: "a/b": "a" is not a directory, but a file from in:1`,
		},
		{
			"a loop of links",
			"link path=a target=a | file y path=a/b",
			`in:2: "a/b": it leads through more than the limit of 40 symbolic links`,
		},
		{
			"through a link that has yet to inherit its target",
			"link path=a target=d | hardlink path=l target=a | link path=l merge=true | file x path=l/f",
			`in:4: "l/f": it leads through the symbolic link "l", whose line needs the attribute target`,
		},
		{
			"merging with a loop of hard links",
			"hardlink path=a target=b | hardlink path=b target=a | file path=a merge=true | file path=b merge=true",
			"in:1: the hard link leads back to itself",
		},
		{
			"a loop of hard links",
			"hardlink path=a target=b | hardlink path=b target=a",
			`in:2: "b": the hard link leads back to itself`,
		},
		{
			"a hard link to a directory",
			"dir path=d | hardlink path=a target=d",
			`in:2: "a": the target "d" of the hard link is a directory`,
		},
		{"a hard link from the root", "file x path=d/a | hardlink path=d/b target=d/a",
			`in:2: "d/b": the target "d/a" of the hard link is taken from its directory; ` +
				`start it with / to take it from the root`},
		{"a root that is no directory", "file x path=.", "in:1: the root must be a directory"},
		{"a macro", "dir path=$(A)/b", "in:1: path holds $(A); define it with -D A=VALUE"},
		{"two modes", "dir path=a mode=1 mode=2", "in:1: mode has more than one value"},
		{
			"a bad time",
			"dir path=a timestamp=noon",
			"in:1: timestamp=noon: a timestamp looks like 20231114T221320Z or @1700000000",
		},
		{"a bad id", "dir path=a owner=4294967295", "in:1: owner=4294967295: an id is a number up to 4294967294"},
		{
			"a bad layout",
			"file x path=a squashfs.tailends=true",
			`in:1: squashfs.tailends=true: unknown layout attribute (did you mean "tailend"?)`,
		},
		{
			"a bad xattr",
			"file x path=a xattr.user.a=0xZ",
			"in:1: xattr.user.a=0xZ: 0x must be followed by pairs of hexadecimal digits",
		},
		{"variants", "file x path=a variant.arch=i386 | file y path=a variant.arch=sparc",
			`in:2: "a" is also at in:1, with a different variant.arch; ` +
				`pick one with a transform such as <transform variant.arch=(?!i386$) -> drop>`},
	} {
		t.Run(test.name, func(t *testing.T) {
			var got string
			if built, err := build(strings.Split(test.lines, " | ")); err != nil {
				got = err.Error()
			} else {
				defaults := strings.NewReplacer(" group=0", "", " owner=0", "", " mode=0644", "", " mode=0755", "")
				got = defaults.Replace(strings.Join(lines(built.Root), " | "))
			}
			if diff := cmp.Diff(test.want, got); diff != "" {
				t.Errorf("(-want +got):\n%s", diff)
			}
		})
	}
}

func TestLinesAreLosslessInAnyOrder(t *testing.T) {
	for seed := range 50 {
		r := sample.Rand(seed)
		root := sample.Tree(r, 60, 16)
		for path, n := range root.Paths() {
			if n.Kind == tree.File {
				n.Source = path
			}
		}
		want := lines(root)
		shuffled := slices.Clone(want)
		r.Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
		built, err := build(shuffled)
		sample.Check(t, err)
		if diff := cmp.Diff(want, lines(built.Root)); diff != "" {
			t.Fatalf("seed %d (-want +got):\n%s", seed, diff)
		}
	}
}

func TestXattrValues(t *testing.T) {
	values := map[string]string{
		"plain": "plain", "0sYWJj": "abc", "0x00ff": "\x00\xff", `0ta\040b`: "a b", "0b0x1": "0x1", "0": "0",
	}
	for text, want := range values {
		if got, err := tree.DecodeXattr(text); got != want || err != nil {
			t.Errorf("DecodeXattr(%q) = %q, %v; want %q", text, got, err, want)
		}
		for _, value := range []string{text, want} {
			if got, _ := tree.DecodeXattr(tree.EncodeXattr(value)); got != value {
				t.Errorf("%q came back as %q", value, got)
			}
		}
	}
}

func TestParseSize(t *testing.T) {
	const bad = -1
	sizes := map[string]int64{
		"0": 0, "4096": 4096, "80k": 80 << 10, "1MiB": 1 << 20, "2G": 2 << 30,
		"": bad, "K": bad, "1.5M": bad, "-1": bad, "1Q": bad, "9999999T": bad,
	}
	for text, want := range sizes {
		got, err := tree.ParseSize(text)
		if err != nil {
			got = bad
		}
		if got != want {
			t.Errorf("ParseSize(%q) = %d, want %d", text, got, want)
		}
	}
}

func TestRemovingAReplacedNodeKeepsItsReplacement(t *testing.T) {
	root := tree.NewRoot()
	replaced := root.Link("a", &tree.Inode{Kind: tree.File})
	replacement := root.Link("a", &tree.Inode{Kind: tree.File})
	replaced.Remove()
	if root.Child("a") != replacement {
		t.Error("the replacement is gone")
	}
}
