package workcopy

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// editThroughCopy loads tr into dir, calls do, and applies the changes in dir to tr.
func editThroughCopy(t *testing.T, tr *tree.Tree, dir string, do func()) {
	t.Helper()
	digests := Digests{}
	listing, files, err := List(t.Context(), tr, digests)
	sample.Check(t, err)
	var contents bytes.Buffer
	sample.Check(t, Send(&contents, files))
	d, err := Load(t.Context(), dir, listing, &contents)
	sample.Check(t, err)
	do()

	tar := filepath.Join(t.TempDir(), "changes.tar")
	sample.Check(t, d.Save(t.Context(), tar, nil))
	images := new(infile.Set)
	t.Cleanup(images.Close)
	members, err := images.Read(t.Context(), tar, infile.Options{})
	sample.Check(t, err)
	changes, err := ReadChanges(members.Root)
	sample.Check(t, err)
	_, err = changes.Apply(tr.Root, lexer.Position{}, digests)
	sample.Check(t, err)
}

func TestTheTreeFollowsItsWorkingCopy(t *testing.T) {
	need.Root(t)
	for seed := range 40 {
		r := sample.Rand(seed)
		dir := t.TempDir()
		tr := tree.New(nil)
		tr.Root = sample.Tree(r, 40, pieceSize/2)
		sample.AddACLs(r, tr.Root)
		for range 2 {
			editThroughCopy(t, tr, dir, func() {
				for i := range 12 {
					sample.Mutate(t, r, dir, fmt.Sprint("new", i))
				}
			})
			want := sample.DescribeDir(t, dir)
			// The tree has no time where the directory has a time from the clock.
			for path, n := range tr.Root.Paths() {
				if n.Time == tree.NoTime && want[path].Time > time.Now().Unix()-600 {
					n.Time = want[path].Time
				}
			}
			if diff := cmp.Diff(want, sample.Describe(t, tr.Root)); diff != "" {
				t.Fatalf("seed %d (-directory +tree):\n%s", seed, diff)
			}
		}
	}
}

func TestAttributesFollowTheInodeOrElseThePath(t *testing.T) {
	// The files a and b start in the layers A and B. Each result lists PATH=LAYER, with
	// a * after each entry that does not have an original content.
	for script, want := range map[string]string{
		":":                          "a=A b=B",
		"echo more >> a":             "a=A* b=B",
		"sed -i s/a/x/ a":            "a=A* b=B",
		"sed -i s/x/y/ a":            "a=A b=B",
		"mv a c":                     "b=B c=A",
		"mv a b":                     "b=A",
		"mv a c; mv b a; mv c b":     "a=B b=A",
		"ln a 0":                     "0=A a=A b=B",
		"cp a c":                     "a=A b=B c=*",
		"rm a; echo new > c":         "b=B c=*",
		"rm a; ln -s b a":            "a=A* b=B",
		"rm a; echo new > 0; ln 0 a": "0=A* a=A* b=B",
		"mkdir d; mv a d; chmod 0 d/a; chmod 600 d/a": "b=B d=* d/a=A",
	} {
		tr := tree.New(nil)
		dir := t.TempDir()
		original := map[*tree.Content]bool{}
		for _, name := range []string{"a", "b"} {
			in := &tree.Inode{Kind: tree.File, Mode: 0o644, UID: uint32(os.Getuid()), GID: uint32(os.Getgid())}
			sample.SetContent(in, []byte(name+"\n"))
			in.SetAttr("oci.layer", strings.ToUpper(name))
			tr.Root.Link(name, in)
			original[in.Content] = true
		}
		editThroughCopy(t, tr, dir, func() {
			cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
			cmd.Dir = dir
			sample.Check(t, cmd.Run())
		})
		var got []string
		for path, n := range tr.Root.Paths() {
			text := path + "=" + n.Attr("oci.layer")
			if original[n.Content] {
				got = append(got, text)
			} else if n != tr.Root {
				got = append(got, text+"*")
			}
		}
		if diff := cmp.Diff(want, strings.Join(got, " ")); diff != "" {
			t.Errorf("%s (* is a new content):\n%s", script, diff)
		}
	}
}
