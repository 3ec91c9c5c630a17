package oci

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"crypto/sha512"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"mogrify/emit/internal/input"
	"mogrify/testdata/sample"
	"mogrify/transform/tempfile"
	"mogrify/transform/tree"
)

// makeLayer makes a tar of words: DIR/, LINK>TARGET, HARDLINK=TARGET or FILE[:CONTENT].
func makeLayer(t testing.TB, words string) []byte {
	t.Helper()
	var data bytes.Buffer
	w := tar.NewWriter(&data)
	for word := range strings.FieldsSeq(words) {
		name, content, _ := strings.Cut(word, ":")
		h := &tar.Header{Name: name, Size: int64(len(content)), Mode: 0o755}
		for mark, flag := range map[string]byte{">": tar.TypeSymlink, "=": tar.TypeLink} {
			if from, to, found := strings.Cut(word, mark); found {
				h.Name, h.Linkname, h.Typeflag = from, to, flag
			}
		}
		sample.Check(t, w.WriteHeader(h))
		_, err := w.Write([]byte(content))
		sample.Check(t, err)
	}
	sample.Check(t, w.Close())
	return data.Bytes()
}

// treeAsWords is the inverse of makeLayer, except that it does not show hard links.
func treeAsWords(t *testing.T, root *tree.Node) string {
	t.Helper()
	var all []string
	for path, n := range root.Paths() {
		switch n.Kind {
		case tree.Dir:
			path += "/"
		case tree.Symlink:
			path += ">" + n.Source
		default:
			sample.Check(t, n.Content.Read(t.Context(), make([]byte, 64), func(piece []byte, _ int64) error {
				path += ":" + string(piece)
				return nil
			}))
		}
		all = append(all, path)
	}
	return strings.Join(all[1:], " ")
}

// files holds the files of an image that a test puts together, by name.
type files map[string][]byte

func sum(data []byte) digest { return digest(fmt.Sprintf("sha256:%x", sha256.Sum256(data))) }

func (f files) blob(mediaType string, data []byte) descriptor {
	f[sum(data).path()] = data
	return descriptor{MediaType: mediaType, Digest: sum(data), Size: int64(len(data))}
}

func gzipped(data []byte) []byte {
	var packed bytes.Buffer
	w, _ := gzip.NewWriterLevel(&packed, gzip.HuffmanOnly)
	_, _ = w.Write(data)
	_ = w.Close()
	return packed.Bytes()
}

// image adds an image whose layers alternate between gzip and no compression. The function edit may be nil.
func (f files) image(edit func(*manifest, *config), layers ...[]byte) descriptor {
	m, c := manifest{SchemaVersion: 2}, config{platform: platform{OS: "linux", Architecture: "amd64"}}
	for i, data := range layers {
		c.RootFS.DiffIDs = append(c.RootFS.DiffIDs, sum(data))
		if i%2 == 0 {
			data = gzipped(data)
		}
		m.Layers = append(m.Layers, f.blob("application/vnd.docker.image.rootfs.diff.tar.gzip", data))
	}
	if edit != nil {
		edit(&m, &c)
	}
	m.Config = f.blob(typeConfig, encode(&c))
	return f.blob(typeManifest, encode(&m))
}

// nest adds a nested index of the manifests.
func (f files) nest(manifests ...descriptor) descriptor {
	return f.blob(typeIndex, encode(&index{Manifests: manifests}))
}

// top adds the top files of a layout, with an index.json that lists the manifests.
func (f files) top(manifests ...descriptor) files {
	f[indexFile], f[layoutFile] = encode(&index{Manifests: manifests}), []byte(layoutText)
	return f
}

func (f files) source(t testing.TB) *Source {
	set := newSet(t)
	list := func(dir string) (names []string) {
		for name := range f {
			if below, isInside := strings.CutPrefix("./"+name, strings.TrimSuffix("./"+dir, "/.")+"/"); isInside {
				first, _, _ := strings.Cut(below, "/")
				names = append(names, first)
			}
		}
		slices.Sort(names)
		return slices.Compact(names)
	}
	return &Source{list: list, find: func(name string) (*input.File, error) {
		data, ok := f[name]
		if !ok {
			return nil, fs.ErrNotExist
		}
		return set.NewFile(bytes.NewReader(data), int64(len(data))), nil
	}}
}

// readOutcome reads an image, and returns its tree as words, or the error. The image must give the
// same result when it is read as a base, with a cold cache and with a warm one.
func readOutcome(t *testing.T, s *Source, choice Choice) string {
	t.Helper()
	img, err := Open(s, choice)
	if err != nil {
		return "error: " + err.Error()
	}
	describe := func(out *input.Image, err error) string {
		if err != nil {
			return "error: " + strings.TrimPrefix(err.Error(), s.Name+": ")
		}
		return treeAsWords(t, out.Root)
	}
	out := input.NewImage(img.Size(), nil, func(string) {})
	want := describe(out, img.Read(t.Context(), out))
	cacheDir := t.TempDir()
	for _, state := range []string{"cold", "warm"} {
		out, _, err := readBase(t, s, choice, cacheDir)
		if got := describe(out, err); got != want {
			t.Errorf("as a base, %s:\n got %s\nwant %s", state, got, want)
		}
	}
	return want
}

// expect compares got with want. A want of "error: TEXT" matches any error that contains the text.
func expect(t *testing.T, name, got, want string) {
	t.Helper()
	text, isError := strings.CutPrefix(want, "error: ")
	hasWantedError := isError && strings.HasPrefix(got, "error: ") && strings.Contains(got, text)
	if got != want && !hasWantedError {
		t.Errorf("%s:\n got %s\nwant %s", name, got, want)
	}
}

var layerCases = []struct{ layers, want string }{
	{"a:1 d/b:1 | a:2 .wh.d", "a:2"},
	{"a:1 | .wh.a | a:3", "a:3"},
	{"a:1 | a:2 .wh.a", "a:2"},
	{"d/old | d/new .wh.d", "d/ d/new"},
	{"d/old | .wh.d d/new", "d/ d/new"},
	{"d/old d/e/old | d/a d/e/new d/.wh..wh..opq d/z", "d/ d/a d/e/ d/e/new d/z"},
	{"a d/b | .wh..wh..opq c", "c"},
	{".wh.a .wh..wh..opq b | x/.wh.y x/.wh..wh..opq", "b"},
	{"a | .wh..wh.aufs .wh..wh.plnk/ .wh..wh.plnk/1.2", "a"},
	{"usr/lib/a usr/lib/b lib>usr/lib | lib/c lib/.wh.a", "lib>usr/lib usr/ usr/lib/ usr/lib/b usr/lib/c"},
	{"usr/lib/a lib>usr/lib | .wh.lib", "usr/ usr/lib/ usr/lib/a"},
	{"usr/lib/a lib>usr/lib | lib/ lib/.wh..wh..opq lib/b", "lib/ lib/b usr/ usr/lib/ usr/lib/a"},
	{"usr/a lib>usr | lib/.wh..wh..opq lib/ lib/b", "lib/ lib/b usr/ usr/a"},
	{"usr/a lib>usr | lib/.wh.a lib/", "lib/ usr/ usr/a"},
	{"usr/d/a lib>usr | lib/d/.wh.a lib/ lib/d/", "lib/ lib/d/ usr/ usr/d/ usr/d/a"},
	{"usr/a lib>usr | lib/.wh.a .wh.lib", "usr/ usr/a"},
	{"usr/a opt/a lib>usr | lib/.wh.a lib>opt", "lib>opt opt/ opt/a usr/ usr/a"},
	{"usr/a lib/a | lib>usr lib/.wh.a", "lib>usr usr/ usr/a"},
	{"usr/a lib/a | lib>usr lib/.wh..wh..opq", "lib>usr usr/ usr/a"},
	{"usr/a lib>usr | lib/.wh..wh..opq lib/b", "lib>usr usr/ usr/b"},
	{"usr/a:1 lib>usr | lib/.wh.a lib/a:2", "lib>usr usr/ usr/a:2"},
	{"usr/a lib>usr | lib/.wh.a lib/a/b", "lib>usr usr/ usr/a/ usr/a/b"},
	{"usr/a>/ lib>usr | lib/.wh..wh..opq lib/a/b", "lib>usr usr/ usr/a/ usr/a/b"},
	{".wh..wh.plnk/ .wh..wh.plnk/1.2:x a=.wh..wh.plnk/1.2 b=.wh..wh.plnk/1.2", "a:x b:x"},
	{"old | .wh..wh.plnk/1.2:x .wh..wh..opq .wh..wh.orph/ .wh..wh.orph/3 a=./.wh..wh.plnk/1.2", "a:x"},
	{".wh..wh.plnk/1.2:x a=.wh..wh.plnk/1.2 | .wh..wh.plnk/1.2:y b=.wh..wh.plnk/1.2", "a:x b:y"},
	{"lib/a usr/lib/ | lib>usr/lib", "lib>usr/lib usr/ usr/lib/"},
	{"d/a | d:1 | d/ d/b", "d/ d/b"},
	{"out>/../../etc | out/passwd:1", "etc/ etc/passwd:1 out>/../../etc"},
	{"a:1 b=a | a:2", "a:2 b:1"},
	{"a:1 | b=a | .wh.a", "b:1"},
	{"a | | ./b /c", "a b c"},
	{"a | ../b", "error: leaves the root"},
	{"a | ../.wh.b", "error: leaves the root"},
	{"a | b=../../etc/passwd", "error: hard link"},
	{"d/a | d/.wh...", "error: names no entry"},
	{"a | .wh.b/c", "error: below the whiteout"},
	{"a>a | a/b", "error: limit of 40"},
}

func splitLayers(t testing.TB, text string) (layers [][]byte) {
	for layer := range strings.SplitSeq(text, "|") {
		layers = append(layers, makeLayer(t, layer))
	}
	return layers
}

func TestApplyLayers(t *testing.T) {
	for _, c := range layerCases {
		f := files{}
		f.top(f.image(nil, splitLayers(t, c.layers)...))
		expect(t, c.layers, readOutcome(t, f.source(t), Choice{}), c.want)
	}
}

func TestLayersWithoutEnd(t *testing.T) {
	f := files{}
	image := f.image(nil, makeLayer(t, "a:1")[:513], makeLayer(t, "b:2")[:513], makeLayer(t, "c/")[:512], nil)
	expect(t, "as umoci writes them", readOutcome(t, f.top(image).source(t), Choice{}), "a:1 b:2 c/")
}

func TestEveryBlobIsChecked(t *testing.T) {
	f := files{}
	f.top(f.nest(f.image(nil, splitLayers(t, "a:1 | b:2")...)))
	for name, data := range f {
		if !strings.HasPrefix(name, "blobs/") {
			continue
		}
		damaged := maps.Clone(f)
		damaged[name] = slices.Clone(data)
		damaged[name][len(data)-1] ^= 1
		got := readOutcome(t, damaged.source(t), Choice{})
		expect(t, "a bit of "+name, got, "error: "+name+": it is damaged: its digest")
		damaged[name] = data[1:]
		expect(t, "the size of "+name, readOutcome(t, damaged.source(t), Choice{}), "error: its size")
		delete(damaged, name)
		expect(t, "no "+name, readOutcome(t, damaged.source(t), Choice{}), "error: is missing")
	}
}

func TestManifests(t *testing.T) {
	var f files
	for _, c := range []struct {
		edit func(*manifest, *config)
		want string
	}{
		{func(_ *manifest, c *config) { c.RootFS.DiffIDs[0] = sum(nil) }, "error: unpacked, it is damaged"},
		{func(_ *manifest, c *config) { c.RootFS.DiffIDs[1] = sum(nil) }, "error: it is damaged"},
		{func(_ *manifest, c *config) { c.RootFS.DiffIDs[0] = "" }, "error: not a sha256"},
		{func(_ *manifest, c *config) { c.RootFS.Type = "layers+base" }, `error: its rootfs.type is "layers+base"`},
		{func(_ *manifest, c *config) { c.RootFS.DiffIDs = nil }, "error: digests for 0"},
		{func(m *manifest, _ *config) { m.Layers[0].Digest = "sha256:../../../etc/passwd" }, "error: not a sha256"},
		{func(m *manifest, _ *config) { m.Layers[0].MediaType = typeLayer + "+gzip+encrypted" }, "error: cannot be read"},
		{func(m *manifest, _ *config) {
			data := f[m.Layers[0].Digest.path()]
			m.Layers[0].Digest = digest(fmt.Sprintf("sha512:%x", sha512.Sum512(data)))
			f[m.Layers[0].Digest.path()] = data
		}, "a:1 b:2"},
	} {
		f = files{}
		image := f.image(c.edit, splitLayers(t, "a:1 | b:2")...)
		expect(t, c.want, readOutcome(t, f.top(image).source(t), Choice{}), c.want)
	}
}

func TestChoice(t *testing.T) {
	f := files{}
	image := func(content, text string) descriptor {
		d := f.image(nil, makeLayer(t, content))
		if p, err := parsePlatform(text); err == nil {
			d.Platform = &indexPlatform{platform: p}
		}
		return d
	}
	absent := image("absent", "linux/s390x")
	delete(f, absent.Digest.path())
	attestation := image("attestation", "unknown/unknown")
	one, two := withName("v1", image("one", "")), withName("docker.io/library/app:v2", image("two", ""))
	multi := withName("multi", f.nest(
		image("amd", "linux/amd64"), image("arm64", "linux/arm64/v8"),
		image("v6", "linux/arm/v6"), image("v7", "linux/arm/v7"), attestation,
	))
	artifact := f.image(func(m *manifest, _ *config) { m.Layers[0].MediaType = "text/spdx" }, []byte("text"))
	signature := absent
	signature.Annotations = map[string]string{"kind": "dev.cosignproject.cosign/sigs"}
	signatureTag := "example.org/app:" + strings.Replace(string(one.Digest), ":", "-", 1) + ".sig"
	packed := image("one", "")
	uncompress := func(m *manifest, _ *config) { m.Layers[0] = f.blob(typeLayer, makeLayer(t, "one")) }
	plain := f.image(uncompress, makeLayer(t, "one"))
	deep, wide := one, one
	for range 8 {
		deep, wide = f.nest(f.nest(deep)), f.nest(slices.Repeat([]descriptor{wide}, 50)...)
	}
	for _, c := range []struct {
		top    []descriptor
		choice Choice
		want   string
	}{
		{nil, Choice{}, "error: holds no image"},
		{[]descriptor{one, two}, Choice{}, "error: v1 (linux/amd64), docker.io/library/app:v2 (linux/amd64)"},
		{[]descriptor{one, withName("alias", one), attestation}, Choice{}, "one"},
		{[]descriptor{one, two}, Choice{Tag: "v1"}, "one"},
		{[]descriptor{one, two}, Choice{Tag: "v2"}, "two"},
		{[]descriptor{one, two}, Choice{Tag: "app:v2"}, "two"},
		{[]descriptor{one, two}, Choice{Tag: "other:v2"}, "error: no image other:v2; there are v1"},
		{[]descriptor{one}, Choice{Platform: "linux/arm64"}, "error: no image linux/arm64; there are v1 (linux/amd64)"},
		{[]descriptor{multi}, Choice{}, "error: multi (linux/arm/v6), multi (linux/arm/v7)"},
		{[]descriptor{multi}, Choice{Platform: "linux/arm64"}, "arm64"},
		{[]descriptor{multi}, Choice{Platform: "linux/arm"}, "v7"},
		{[]descriptor{multi}, Choice{Platform: "linux/arm/v6"}, "v6"},
		{[]descriptor{multi, one}, Choice{Platform: "linux/amd64"}, "error: several images"},
		{[]descriptor{multi, one}, Choice{Platform: "linux/x86_64", Tag: "multi"}, "amd"},
		{[]descriptor{f.nest(absent, one)}, Choice{}, "one"},
		{[]descriptor{f.nest(absent, one)}, Choice{Platform: "linux/s390x"}, "error: is missing"},
		{[]descriptor{withName("lost", absent), one}, Choice{}, "error: several images"},
		{[]descriptor{artifact, one, signature, withName(signatureTag, absent)}, Choice{}, "one"},
		{[]descriptor{f.nest(artifact, one)}, Choice{Platform: "linux/amd64"}, "one"},
		{[]descriptor{artifact}, Choice{}, `error: the type "text/spdx"`},
		{[]descriptor{packed, plain}, Choice{}, "one"},
		{[]descriptor{f.nest(two, one)}, Choice{}, "two"},
		{[]descriptor{f.nest(two), f.nest(one)}, Choice{}, "error: several images"},
		{[]descriptor{packed, image("two", "")}, Choice{}, "error: several images"},
		{[]descriptor{deep}, Choice{}, "error: limit of 8"},
		{[]descriptor{wide}, Choice{}, "error: limit of 256 MiB"},
	} {
		expect(t, fmt.Sprint(c.choice), readOutcome(t, f.top(c.top...).source(t), c.choice), c.want)
	}
}

func TestDockerSave(t *testing.T) {
	layer := makeLayer(t, "a:1")
	var c config
	c.RootFS.DiffIDs = []digest{sum(layer), sum(layer)}
	configName := strings.TrimPrefix(string(sum(encode(&c))), "sha256:") + ".json"
	outside := filepath.Join(t.TempDir(), "outside.tar")
	sample.Check(t, os.WriteFile(outside, layer, 0o644))
	for second, want := range map[string]string{
		"two/layer.tar": "a:1",
		"packed":        "a:1",
		"other":         "error: its digest",
		"absolute":      "error: escapes",
		"relative":      "error: escapes",
		"pipe":          "error: not a regular file",
		outside:         "error: outside the image",
		"../layer.tar":  "error: outside the image",
	} {
		dir := t.TempDir()
		relative, _ := filepath.Rel(dir, outside)
		for _, sub := range []string{"one", "two"} {
			sample.Check(t, os.Mkdir(filepath.Join(dir, sub), 0o755))
		}
		for name, data := range (files{
			"one/layer.tar": layer, "packed": gzipped(layer), "other": makeLayer(t, "a:2"), configName: encode(&c),
			dockerFile: encode(&[]dockerImage{{Config: configName, Layers: []string{"one/layer.tar", second}}}),
		}) {
			sample.Check(t, os.WriteFile(filepath.Join(dir, name), data, 0o644))
		}
		targets := map[string]string{"two/layer.tar": "../one/layer.tar", "absolute": outside, "relative": relative}
		for name, target := range targets {
			sample.Check(t, os.Symlink(target, filepath.Join(dir, name)))
		}
		sample.Check(t, unix.Mkfifo(filepath.Join(dir, "pipe"), 0o644))
		expect(t, second, readOutcome(t, openSource(t, dir), Choice{}), want)
	}
}

// apko's archive has an index, whose blobs are at the top and not in blobs/.
func TestIndexWithoutLayout(t *testing.T) {
	layer := makeLayer(t, "a:1")
	var c config
	c.RootFS.DiffIDs = []digest{sum(layer)}
	configName := string(sum(encode(&c)))
	saved := files{
		"layer.tar.gz": gzipped(layer), configName: encode(&c),
		dockerFile: encode(&[]dockerImage{{Config: configName, Layers: []string{"layer.tar.gz"}}}),
		indexFile:  encode(&index{Manifests: []descriptor{{MediaType: typeManifest, Digest: sum(nil)}}}),
	}
	expect(t, "with manifest.json", readOutcome(t, saved.source(t), Choice{}), "a:1")

	layout := files{}
	layout.top(layout.image(nil, layer))
	delete(layout, layoutFile)
	expect(t, "without manifest.json", readOutcome(t, layout.source(t), Choice{}), "a:1")
}

func TestIsImage(t *testing.T) {
	blob := sum(nil).path()
	hex := strings.TrimPrefix(string(sum(nil)), "sha256:")
	for _, c := range []struct {
		files files
		want  bool
	}{
		{files{}.top(), true},
		{files{}, false},
		{files{layoutFile: nil}, true},
		{files{layoutFile: nil, "README": nil}, false},
		{files{layoutFile: nil, blob: nil, "README": nil}, true},
		{files{indexFile: []byte(`{"schemaVersion":2,"manifests":[{}]}`), blob: nil, "README": nil}, true},
		{files{indexFile: []byte(`{"pages":[]}`), blob: nil, "README": nil}, false},
		{files{blob: nil}, true},
		{files{"blobs/picture.png": nil}, false},
		{files{hex + "/layer.tar": nil, dockerFile: []byte(`[{"Con`)}, true},
		{files{hex + ".tar": nil}, true},
		{files{hex + ".tar": nil, "etc/passwd": nil}, false},
		{files{hex + ".json": []byte(`{"rootfs":{"type":"layers"}}`)}, true},
		{files{hex + ".json": []byte(`{"cached":true}`), hex + "/data": nil}, false},
		{files{dockerFile: []byte(`[{"Config":"c.json","Layers":[]}]`)}, true},
		{files{dockerFile: []byte(`{"name":"a web application"}`), indexFile: []byte(`{}`)}, false},
	} {
		if got := c.files.source(t).IsImage(); got != c.want {
			t.Errorf("%s: got %t", c.files, got)
		}
	}
}

// FuzzRead gives the blobs their right digests, since otherwise no input would pass the checks.
// What is read must come back the same from an image that is built on it.
func FuzzRead(f *testing.F) {
	const someConfig = `{"os":"linux","architecture":"arm","config":{"Env":["A=1"],"ExposedPorts":{"1/udp":{}},` +
		`"Labels":{"a":"b"},"Healthcheck":{"Test":["NONE"]}},"history":[{}]}`
	for i, c := range layerCases {
		layers := append(splitLayers(f, c.layers), nil)
		top := []string{
			"",
			`{"manifests":[{"mediaType":"` + typeManifest + `",IMAGE}]}`,
			`[{"Config":"c","RepoTags":["a:b"],"Layers":["0","1"]}]`,
		}[i%3]
		endMark := make([]byte, 1024)
		f.Add(bytes.TrimSuffix(layers[0], endMark), bytes.TrimSuffix(layers[1], endMark), someConfig, top)
	}
	f.Fuzz(func(t *testing.T, lower, upper []byte, configText, top string) {
		all := files{}
		layers := [][]byte{withChecksums(lower), withChecksums(upper)}
		var m manifest
		var c config
		_ = decode("", []byte(configText), &c)
		c.RootFS.DiffIDs = nil
		for i, data := range layers {
			all[fmt.Sprint(i)] = data
			c.RootFS.DiffIDs = append(c.RootFS.DiffIDs, sum(data))
			if len(configText)%2 == i { // A compressed layer is read through its listing.
				data = gzipped(data)
			}
			m.Layers = append(m.Layers, all.blob(typeLayer, data))
		}
		all["c"] = encode(&c)
		m.Config = all.blob(typeConfig, all["c"])
		image := all.blob(typeManifest, encode(&m))
		switch {
		case top == "":
			all.top(image)
		case top[0] == '[':
			all[dockerFile] = []byte(top)
		default:
			fields := fmt.Sprintf(`"digest":%q,"size":%d`, image.Digest, image.Size)
			all[indexFile] = []byte(strings.ReplaceAll(top, "IMAGE", fields))
		}
		out, base, err := readSource(t, all.source(t))
		if err == nil {
			checkRebuild(t, out, base)
		}
	})
}

// withChecksums corrects the checksums of the blocks that look like tar headers.
func withChecksums(data []byte) []byte {
	data = slices.Clone(data)
	for block := range slices.Chunk(data, tarBlock) {
		if len(block) < tarBlock || string(block[257:262]) != "ustar" {
			continue
		}
		copy(block[148:], "        ")
		total := 0
		for _, b := range block {
			total += int(b)
		}
		copy(block[148:], fmt.Sprintf("%06o\x00", total))
	}
	return data
}

func checkRebuild(t *testing.T, out *input.Image, base *Base) {
	settings, err := settingsOf(out.Settings)
	sample.Check(t, err)
	for n := range out.Root.All() {
		if n.Kind == tree.File && n.Content.Size > 1<<20 { // a sparse file may be of any size
			return
		}
	}
	want := sample.Describe(t, out.Root)
	f, err := tempfile.Unnamed()
	sample.Check(t, err)
	defer f.Close()
	if writeTo(t, NewArchive(f), out.Root, Options{Settings: settings, Base: base}) != nil {
		// The tree may exceed a limit of tar.
		return
	}
	info, err := f.Stat()
	sample.Check(t, err)
	set := newSet(t)
	again, rebuilt, err := readSource(t, archiveSource(t, set.NewFile(f, info.Size())))
	sample.Check(t, err)
	diff := cmp.Diff(want, sample.Describe(t, again.Root))
	if diff != "" || len(rebuilt.layers) != max(len(base.layers), 1) {
		t.Errorf("%d layers became %d\n%s", len(base.layers), len(rebuilt.layers), diff)
	}
}
