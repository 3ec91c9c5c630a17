package oci

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/opencontainers/image-spec/schema"
	spec "github.com/opencontainers/image-spec/specs-go/v1"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/tarball"
	"mogrify/lexer"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

func parseLines(t testing.TB, text string) (lines []lexer.Action) {
	t.Helper()
	for line := range strings.Lines(text) {
		a, err := lexer.Parse(strings.TrimSpace(line), lexer.Position{})
		sample.Check(t, err)
		lines = append(lines, a)
	}
	return lines
}

// buildTree builds a tree from lines. The payload of a file is its content, and not a path.
func buildTree(t testing.TB, text string) *tree.Node {
	t.Helper()
	built := tree.New(func(in *tree.Inode) (*tree.Content, error) {
		return tree.SectionContent(strings.NewReader(in.Source), 0, int64(len(in.Source))), nil
	})
	b := tree.NewBuilder(built)
	for _, a := range parseLines(t, text) {
		sample.Check(t, b.Add(&a))
	}
	sample.Check(t, errors.Join(b.Finish(), built.LocateAll(t.Context())))
	for n := range built.Root.All() {
		n.Time = max(n.Time, 0)
	}
	return built.Root
}

func writeTo(t testing.TB, dest Destination, root *tree.Node, o Options) error {
	t.Helper()
	if o.Settings == nil {
		o.Settings, _ = settingsOf(nil)
	}
	o.Warn = func(string) {}
	o.WarnOfLoss, o.Progress = func(*tree.Node, string) {}, func(int64) {}
	o.NewWriter = func(w io.Writer) (*blocks.Writer, error) {
		if o.Compression == "" {
			return blocks.NewPlainWriter(w), nil
		}
		c, err := codec.New(codec.Settings{Name: o.Compression, Level: 1, Stream: true})
		sample.Check(t, err)
		return blocks.NewWriter(t.Context(), w, c, blocks.Options{Jobs: 2, NewCompressor: c.NewCompressor})
	}
	root.CountLinks()
	_, err := Write(t.Context(), dest, root, &o)
	return err
}

func writeLayout(t testing.TB, root *tree.Node, o Options) (dir string) {
	t.Helper()
	dir = t.TempDir()
	sample.Check(t, writeTo(t, NewLayout(dir), root, o))
	return dir
}

func writeArchive(t testing.TB, root *tree.Node, o Options) (path string) {
	t.Helper()
	f, err := os.Create(filepath.Join(t.TempDir(), "image.oci"))
	sample.Check(t, err)
	sample.Check(t, errors.Join(writeTo(t, NewArchive(f), root, o), f.Close()))
	return f.Name()
}

func newSet(t testing.TB) *input.Set {
	set := new(input.Set)
	t.Cleanup(set.Close)
	return set
}

// openSource opens the layout or the archive at path.
func openSource(t testing.TB, path string) *Source {
	t.Helper()
	set := newSet(t)
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return InDirectory(path, set, func(string) {})
	}
	f, err := set.Open(path)
	sample.Check(t, err)
	return archiveSource(t, f)
}

func archiveSource(t testing.TB, f *input.File) *Source {
	t.Helper()
	members := input.NewImage(f.Size, nil, func(message string) { t.Error(message) })
	sample.Check(t, tarball.Read(f.Stream(t.Context()), members, tarball.ReadOptions{}))
	return InArchive(f.Name, f.Set(), members.Root)
}

func readSource(t testing.TB, s *Source) (*input.Image, *Base, error) {
	return readBase(t, s, Choice{}, "")
}

func readBase(t testing.TB, s *Source, choice Choice, cacheDir string) (*input.Image, *Base, error) {
	img, err := Open(s, choice)
	if err != nil {
		return nil, nil, err
	}
	out := input.NewImage(img.Size(), nil, func(string) {})
	base, err := img.ReadBase(t.Context(), out, cacheDir)
	if err != nil {
		return nil, nil, err
	}
	t.Cleanup(base.Close)
	out.Finish()
	return out, base, base.Check()
}

func readBack(t testing.TB, path string) (*tree.Node, *Base) {
	t.Helper()
	out, base, err := readSource(t, openSource(t, path))
	sample.Check(t, err)
	return out.Root, base
}

func run(t *testing.T, args ...string) []byte {
	t.Helper()
	var said bytes.Buffer
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Stderr = &said
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &said)
	}
	return out
}

// memberNames returns one string for each uncompressed layer of an image, with the names that archive/tar reads.
func memberNames(t *testing.T, base *Base) (layers []string) {
	t.Helper()
	for _, layer := range headers(t, base) {
		var names []string
		for _, h := range layer {
			if h.Typeflag == tar.TypeLink {
				h.Name += "=" + h.Linkname
			}
			names = append(names, h.Name)
		}
		layers = append(layers, strings.Join(names, " "))
	}
	return layers
}

func TestLayers(t *testing.T) {
	const linked = "file x path=a link-group=g\nfile x path=b link-group=g\n"
	for _, c := range []struct {
		name, base, lines string
		want              []string
	}{
		{"by name", "", "file x path=z/z oci.layer=a\nfile x path=a oci.layer=b\nfile x path=m", []string{"./ m", "./ z/ z/z", "./ a"}},
		{"a parent in a later layer", "", "dir path=d oci.layer=a\nfile x path=d/f", []string{"./ d/ d/f", "./ d/"}},
		{"no first layer", "", "file x path=d/f oci.layer=a", []string{"./ d/ d/f"}},
		{"a hard link", "", "file x path=a link-group=g oci.layer=two\nfile x path=d/b link-group=g oci.layer=one", []string{"./ a d/ d/b=a"}},
		{"a hardlink line", "", "file x path=b\nhardlink path=a target=b oci.layer=app", []string{"./ a b=a"}},
		{"no change", linked, linked, nil},
		{"the content", "file x path=d/a\nfile x path=d/b", "file y path=d/a\nfile x path=d/b", []string{"./ d/ d/a"}},
		{"one whiteout for a tree", "file x path=d/e/f\nfile x path=g", "file x path=g", []string{"./ .wh.d"}},
		{"a file for a directory", "file x path=d/f", "file x path=d", []string{"./ d"}},
		{"a socket for a file", "file x path=s", "node path=s type=socket", []string{"./ .wh.s"}},
		{"a directory without its line", "dir path=d mode=0700\nfile x path=d/f", "file x path=d/f", []string{"./ d/"}},
		{"a new name", linked, linked + "file x path=c link-group=g", []string{"./ a b=a c=a"}},
		{"one name fewer", linked, "file x path=b", []string{"./ .wh.a"}},
		{"a link is split", linked, "file x path=a\nfile x path=b", []string{"./ b"}},
		{"files are joined", "file x path=a\nfile x path=b", linked, []string{"./ a b=a"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			var o Options
			if c.base != "" {
				_, o.Base = readBack(t, writeLayout(t, buildTree(t, c.base), Options{}))
				c.want = append(memberNames(t, o.Base), c.want...)
			}
			_, got := readBack(t, writeArchive(t, buildTree(t, c.lines), o))
			if diff := cmp.Diff(c.want, memberNames(t, got)); diff != "" {
				t.Error(diff)
			}
		})
	}
}

// randomTree returns a tree with only those xattrs that a layer can hold and that umoci restores.
func randomTree(r *rand.Rand, entries int) *tree.Node {
	root := sample.Tree(r, entries, 1024)
	for n := range root.Inodes() {
		n.KeepXattrs(func(name string) bool { return !strings.Contains(name, "=") })
	}
	return root
}

// mutate changes a tree in every way that a layer has to record.
func mutate(r *rand.Rand, root *tree.Node) {
	for i := range 1 + r.IntN(12) {
		all := slices.Collect(root.All())
		n, other, fresh := sample.Pick(r, all...), sample.Pick(r, all...), randomTree(r, r.IntN(5))
		dir := n
		if n.Kind != tree.Dir {
			dir = n.Parent()
		}
		switch choice := r.IntN(9); {
		case choice == 0:
			n.Remove()
		case choice == 1 && n != root:
			replacement := sample.Pick(r, slices.Collect(fresh.All())...)
			n.Parent().Adopt(n.Name(), replacement)
		case choice == 2 && other.Kind == tree.File:
			dir.Link(fmt.Sprint("link", i), other.Inode)
		case choice == 3 && other.Kind == tree.File && n.Kind != tree.Dir:
			n.Inode = other.Inode
		case choice == 4 && n.Kind == tree.File:
			sample.SetContent(n.Inode, sample.Bytes(r, int(n.Content.Size), 16))
		case choice == 5:
			n.Inode = n.Clone()
		case choice == 6:
			n.KeepXattrs(func(string) bool { return false })
			n.UID, n.Time = n.UID+r.Uint32N(2), n.Time+r.Int64N(2)
		case choice == 7 && !other.Contains(dir):
			dir.Adopt(fmt.Sprint("moved", i), other)
		default:
			dir.Adopt(fmt.Sprint("new", i), fresh)
		}
	}
}

// assignLayers gives the entries random named layers and source packages, and sometimes sets o.MaxLayers.
func assignLayers(r *rand.Rand, root *tree.Node, o *Options) {
	o.Sources = map[*tree.Inode]string{}
	for n := range root.Inodes() {
		n.SetAttr(layerAttr, sample.Pick(r, "", "", "", "", "a", "b"))
		o.Sources[n.Inode] = sample.Pick(r, "", "apt", "bash", "dpkg", "glibc", "perl")
	}
	if r.IntN(2) == 0 {
		o.MaxLayers = 3 + r.IntN(5)
	}
	if o.MaxLayers > 0 && o.Base != nil {
		o.MaxLayers += len(o.Base.layers)
	}
}

// buildImageChain writes three random images, each on the one before as its base, and calls check with each.
func buildImageChain(
	t *testing.T, seed int, compressions []string, check func(layout string, want map[string]sample.Entry),
) {
	r := sample.Rand(seed)
	root, o := randomTree(r, 40), Options{}
	for range 3 {
		o.Compression, o.MaxLayers = sample.Pick(r, compressions...), 0
		assignLayers(r, root, &o)
		layout := writeLayout(t, root, o)
		check(layout, sample.Describe(t, root))
		old := o.Base
		root, o.Base = readBack(t, layout)
		if o.MaxLayers > 0 && len(o.Base.layers) > o.MaxLayers {
			t.Errorf("%d layers are more than %d", len(o.Base.layers), o.MaxLayers)
		}
		sameDigest := func(a, b baseLayer) bool { return a.Digest == b.Digest }
		if old != nil && !slices.EqualFunc(old.layers, o.Base.layers[:len(old.layers)], sameDigest) {
			t.Error("the layers of the base are not kept")
		}
		mutate(r, root)
	}
}

func TestUmociUnpacksTheTree(t *testing.T) {
	need.Tools(t, "root", "umoci")
	for seed := range 12 {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			buildImageChain(t, seed, []string{"gzip", ""}, func(layout string, want map[string]sample.Entry) {
				dir := filepath.Join(t.TempDir(), "rootfs")
				run(t, "umoci", "raw", "unpack", "--image", layout+":latest", dir)
				if diff := cmp.Diff(want, sample.DescribeDir(t, dir)); diff != "" {
					t.Fatal(diff)
				}
			})
		})
	}
}

func TestReadGivesTheTree(t *testing.T) {
	for seed := range 25 {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			compressions := []string{"gzip", "zstd", "", ""}
			buildImageChain(t, 100+seed, compressions, func(layout string, want map[string]sample.Entry) {
				root, _ := readBack(t, layout)
				if diff := cmp.Diff(want, sample.Describe(t, root)); diff != "" {
					t.Fatal(diff)
				}
			})
		})
	}
}

const everySetting = `set name=oci.platform value=linux/arm/v7
set name=oci.author value="A <a@example.org>"
set name=oci.entrypoint value=/bin/sh value=-c
set name=oci.cmd value=a value=""
set name=oci.env value="B=x y"
set name=oci.env value=A=
set name=oci.user value=5:5
set name=oci.workdir value=/srv
set name=oci.stop-signal value=SIGINT
set name=oci.port value=53/udp
set name=oci.volume value=/data
set name=oci.label.org.example.empty value=""
set name=oci.annotation.org.example.kind value=demo
set name=oci.healthcheck value={"Test":["CMD","/check"],"Interval":1000000000}
set name=oci.shell value=/bin/bash value=-c
set name=oci.onbuild value="RUN make"
`

func TestDocumentsMeetTheSpecification(t *testing.T) {
	settings, err := settingsOf(parseLines(t, everySetting+"set name=oci.tag value=example.org/app:1"))
	sample.Check(t, err)
	baseDir := writeLayout(t, buildTree(t, "file x path=a"), Options{Settings: settings, Compression: "zstd"})
	_, base := readBack(t, baseDir)
	for _, o := range []Options{{}, {Settings: settings, Compression: "gzip", Base: base}} {
		dir := writeLayout(t, buildTree(t, "file x path=b timestamp=@999999999999\nfile x path=c oci.layer=app"), o)
		read := func(name string, validator schema.Validator) []byte {
			text, err := os.ReadFile(filepath.Join(dir, name))
			sample.Check(t, err)
			sample.Check(t, validator.Validate(bytes.NewReader(text)))
			return text
		}
		var top spec.Index
		var m spec.Manifest
		var c spec.Image
		read(spec.ImageLayoutFile, schema.ValidatorMediaTypeLayoutHeader)
		sample.Check(t, json.Unmarshal(read(spec.ImageIndexFile, schema.ValidatorMediaTypeImageIndex), &top))
		manifestPath := digest(top.Manifests[0].Digest).path()
		sample.Check(t, json.Unmarshal(read(manifestPath, schema.ValidatorMediaTypeManifest), &m))
		sample.Check(t, json.Unmarshal(read(digest(m.Config.Digest).path(), schema.ValidatorMediaTypeImageConfig), &c))
		if len(c.History) != len(m.Layers) || len(c.RootFS.DiffIDs) != len(m.Layers) ||
			m.Config.MediaType != spec.MediaTypeImageConfig {
			t.Errorf("the manifest %+v does not go with the configuration %+v", m, c)
		}
	}
}

func TestSkopeoTakesBothForms(t *testing.T) {
	need.Tools(t, "skopeo")
	forms := []string{"docker-archive:"}
	if os.Geteuid() == 0 { // skopeo 1.9 changes the owner of the files that it unpacks from an OCI archive to root.
		forms = append(forms, "oci-archive:")
	}
	settings, err := settingsOf(parseLines(t, "set name=oci.tag value=app:1"))
	sample.Check(t, err)
	for seed, compression := range []string{"gzip", "zstd", ""} {
		root := randomTree(sample.Rand(seed), 30)
		o := Options{Settings: settings, Compression: compression}
		assignLayers(sample.Rand(seed), root, &o)
		archive := writeArchive(t, root, o)
		for _, from := range forms {
			copied := filepath.Join(t.TempDir(), "copy")
			run(t, "skopeo", "--insecure-policy", "copy", "-q", from+archive+":app:1", "oci:"+copied+":x")
			got, _ := readBack(t, copied)
			if diff := cmp.Diff(sample.Describe(t, root), sample.Describe(t, got)); diff != "" {
				t.Errorf("%s %s: %s", from, compression, diff)
			}
		}
	}
}

// Two builds must share the layers of their packages, although they differ in the times of directories and in a
// file that no package owns.
func TestPackageLayersAreShared(t *testing.T) {
	digests := func(time int, packages ...string) (all []digest) {
		lines := fmt.Sprintf("dir path=usr timestamp=@%d\nfile %[1]d path=status\n", time)
		for _, p := range packages {
			name, _, _ := strings.Cut(p, "=")
			lines += fmt.Sprintf("file %s path=usr/%s\n", strings.ReplaceAll(p, "=", "-"), name)
		}
		root, o := buildTree(t, lines), Options{MaxLayers: 10, Sources: map[*tree.Inode]string{}}
		for _, n := range root.Child("usr").Children() {
			o.Sources[n.Inode] = n.Name()
		}
		_, base := readBack(t, writeLayout(t, root, o))
		for _, l := range base.layers {
			all = append(all, l.Digest)
		}
		return all
	}
	var packages []string
	for i := range 30 {
		packages = append(packages, fmt.Sprintf("p%02d=%s", i, strings.Repeat("x", 2*i+2)))
	}
	first := digests(1, packages...)
	for _, c := range []struct {
		name     string
		packages []string
		wantNew  int
	}{
		{"the same", packages, 1},
		{"a small one added", append(packages[:30:30], "new="), 2},
		{"a large one added", append(packages[:30:30], "new="+strings.Repeat("x", 99)), 3},
		{"one upgraded", append(packages[:29:29], packages[29]+"y"), 2},
	} {
		second := digests(2, c.packages...)
		count := len(second)
		fresh := slices.DeleteFunc(second, func(d digest) bool { return slices.Contains(first, d) })
		if count != 10 || len(fresh) != c.wantNew {
			t.Errorf("%s: %d of %d layers are new, want %d of 10", c.name, len(fresh), count, c.wantNew)
		}
	}
}

// An archive has a blob once, however often the manifest names it.
func TestEqualLayers(t *testing.T) {
	var o Options
	var path string
	for _, lines := range []string{"file x path=a", "file y path=a", "file x path=a"} {
		path = writeArchive(t, buildTree(t, lines), o)
		_, o.Base = readBack(t, path)
	}
	f, err := os.Open(path)
	sample.Check(t, err)
	defer f.Close()
	blobs := 0
	r := tar.NewReader(f)
	for h, err := r.Next(); !errors.Is(err, io.EOF); h, err = r.Next() {
		sample.Check(t, err)
		blobs += strings.Count(h.Name, "blobs/")
	}
	if len(o.Base.layers) != 3 || blobs != 4 {
		t.Errorf("%d layers in %d blobs, want 3 in 4 with the manifest and the configuration",
			len(o.Base.layers), blobs)
	}
}

func TestHeaderOfHugeBlob(t *testing.T) {
	const size = 9 << 30
	header := tarHeader("blob", size)
	h, err := tar.NewReader(bytes.NewReader(header)).Next()
	if err != nil || h.Size != size || len(header) != len(tarHeader("blob", 0)) {
		t.Errorf("%d bytes that read as %+v, %v", len(header), h, err)
	}
}

// headers returns the members of each plain layer of an image.
func headers(t *testing.T, base *Base) (layers [][]*tar.Header) {
	t.Helper()
	for _, l := range base.layers {
		var all []*tar.Header
		r := tar.NewReader(io.NewSectionReader(l.file, 0, l.Size))
		for h, err := r.Next(); !errors.Is(err, io.EOF); h, err = r.Next() {
			sample.Check(t, err)
			all = append(all, h)
		}
		layers = append(layers, all)
	}
	return layers
}

func TestHardLinkRepeatsXattrs(t *testing.T) {
	root := buildTree(t, "file x path=a xattr.user.50%=v\nhardlink path=b target=a\n"+
		"hardlink path=c%FF target=a escape=percent")
	_, image := readBack(t, writeLayout(t, root, Options{}))
	got := map[string]string{}
	for _, h := range headers(t, image)[0] {
		got[h.Name] = h.PAXRecords["SCHILY.xattr.user.50%"] + h.PAXRecords["hdrcharset"]
	}
	want := map[string]string{"./": "", "a": "v", "b": "v", "c\xff": "vBINARY"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}
