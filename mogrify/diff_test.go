package mogrify_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit"
	"mogrify/lexer"
	"mogrify/mogrify"
	"mogrify/testdata/sample"
	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

func writeImage(t *testing.T, root *tree.Node, name string) string {
	t.Helper()
	path := t.TempDir() + "/" + name
	o := emit.Options{Compression: "lz4", BlockSize: 4096}
	staged, err := emit.Stage(t.Context(), root, emit.Output{Path: path}, o)
	sample.Check(t, err)
	sample.Check(t, staged.Commit())
	return path
}

func resolveFiles(t *testing.T, stdin []byte, files ...string) *mogrify.Image {
	t.Helper()
	in := mogrify.Input{Files: files, Stdin: bytes.NewReader(stdin)}
	img, err := mogrify.Resolve(t.Context(), in, mogrify.Options{Digests: true})
	sample.Check(t, err)
	t.Cleanup(img.Close)
	return img
}

// changeTree makes a few changes of every kind to a tree.
func changeTree(seed int, root *tree.Node) {
	r := sample.Rand(seed)
	nodes := slices.Collect(root.All())[1:]
	others := slices.Collect(sample.Tree(r, 20, 4096).All())[1:]
	for range 12 {
		n, other := sample.Pick(r, nodes...), sample.Pick(r, nodes...)
		switch r.IntN(5) {
		case 0:
			n.Remove()
		case 1:
			n.UID++
		case 2:
			if n.Kind != tree.Dir && other.Kind != tree.Dir {
				n.Inode = other.Inode
			}
		case 3:
			n.Inode = n.Clone()
		default:
			if n.Parent() != nil {
				n.Parent().Adopt(n.Name(), sample.Pick(r, others...))
			}
		}
	}
}

func TestPatchMakesTheSecondTree(t *testing.T) {
	for seed := range 30 {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			root := sample.Tree(sample.Rand(seed), 60, 4096)
			first := writeImage(t, root, "a.sqfs")
			changeTree(seed, root)
			second := resolveFiles(t, nil, writeImage(t, root, "b.sqfs"))
			changes, err := resolveFiles(t, nil, first).Diff(t.Context(), second, diff.Options{})
			sample.Check(t, err)
			var patch bytes.Buffer
			_, err = lexer.Write(&patch, diff.Patch(changes, second.Root()))
			sample.Check(t, err)
			patched := resolveFiles(t, patch.Bytes(), first, "-")
			if d := cmp.Diff(sample.Describe(t, root), sample.Describe(t, patched.Root())); d != "" {
				t.Errorf("(-want +got):\n%s\nthe patch:\n%s", d, &patch)
			}
		})
	}
}

// Grafting the trees of images must give the same result as adding their lines. Any transform
// turns grafting off, even one that matches nothing.
func TestGraftingEqualsAddingLines(t *testing.T) {
	type result struct {
		Err, Lines string
		Entries    map[string]sample.Entry
	}
	const seeds = 30
	failures := 0
	for seed := range seeds {
		root := sample.Tree(sample.Rand(seed), 40, 256)
		first := writeImage(t, root, "a.tar")
		changeTree(seed, root)
		in := mogrify.Input{Files: []string{first, writeImage(t, root, "b.sqfs"), "-"}}
		resolve := func(text string) result {
			in.Stdin = bytes.NewBufferString(text)
			o := mogrify.Options{Digests: true, Overlays: in.Files[1 : 1+seed%2]}
			img, err := mogrify.Resolve(t.Context(), in, o)
			if err != nil {
				return result{Err: err.Error()}
			}
			defer img.Close()
			var lines bytes.Buffer
			_, err = img.WriteTo(&lines)
			sample.Check(t, err)
			return result{Lines: lines.String(), Entries: sample.Describe(t, img.Root())}
		}
		lines, graft := resolve("<transform legacy -> drop>\n"), resolve("#\n")
		if d := cmp.Diff(lines, graft); d != "" {
			t.Errorf("seed %d (-lines +graft):\n%s", seed, d)
		}
		if lines.Err != "" {
			failures++
		}
	}
	if failures > seeds/4 {
		t.Errorf("%d of %d trees end in an error, so too few are compared", failures, seeds)
	}
}
