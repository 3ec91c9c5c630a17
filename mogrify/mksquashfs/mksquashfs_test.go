package mksquashfs

import (
	"archive/tar"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/testdata/need"
	"mogrify/transform/tree"
)

func TestEmitArgs(t *testing.T) {
	for options, want := range map[string]string{
		"-noappend -mem 1G -no-recovery":                                  "gzip --memory=1073741824",
		"-mem 1G -mem-percent 20%":                                        "gzip --memory=20%",
		"-mem-percent 20 -mem 0":                                          "gzip --memory=1",
		"-Xcompression-level 9 -Xwindow-size 15 -Xstrategy default -b 1M": "gzip --level=9 --block-size=1048576",
		"-Xhc -comp lz4 -processors 3":                                    "lz4 --jobs=3 -X hc",
		"-comp lz4 -Xacceleration 2":                                      "lz4 -X acceleration=2",
		"-noId -noDataCompression -noF -noX":                              "gzip -X plain-data -X plain-fragments -X plain-ids -X plain-xattrs",
		"-no-sparse -o 1K -tailends -no-tailends":                         "gzip -X no-sparse -X offset=1024",
		"-tar":                       "gzip -X tailends -X no-exports -X archive-order",
		"-exports -no-tailends -tar": "gzip -X archive-order",
	} {
		c, err := Parse(strings.Fields("- image "+options), Env{})
		if err != nil {
			t.Errorf("%s: %v", options, err)
			continue
		}
		want = "--host-names --allow-exec --comp " + want + " -t squashfs -o image"
		if diff := cmp.Diff(want, strings.Join(c.EmitArgs(), " ")); diff != "" {
			t.Errorf("%s:\n%s", options, diff)
		}
	}
}

func TestEveryOptionIsKnown(t *testing.T) {
	for program, options := range map[string][]Option{"mksquashfs": Options(), "sqfstar": SqfstarOptions()} {
		need.Tools(t, program)
		help, _ := exec.Command(program, "-help").CombinedOutput() // The exit status varies with the version.
		more, _ := exec.Command(program, "-help-all").CombinedOutput()
		listed := regexp.MustCompile(`(?m)^(?:\t  )?(-[\w-]+)\s`).FindAllStringSubmatch(string(help)+string(more), -1)
		if len(listed) < 40 {
			t.Fatalf("%s: found only %d options in:\n%s", program, len(listed), help)
		}
		known := byName(options)
		for _, match := range listed {
			if known[match[1]] == nil {
				t.Errorf("%s: %s is not in the table", program, match[1])
			}
		}
	}
}

// The lines of Stream are all that its callers get, so they must name a tar that can be read.
func TestStreamKeepsThePipe(t *testing.T) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	archive := tar.NewWriter(w)
	if err := errors.Join(archive.WriteHeader(&tar.Header{Name: "a"}), archive.Close(), w.Close()); err != nil {
		t.Fatal(err)
	}
	c, err := Parse([]string{"-", filepath.Join(t.TempDir(), "image"), "-tar"}, Env{Stdin: r})
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	lines, err := c.Stream(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	name := ""
	for a := range lines {
		name += a.Get("archive")
	}
	if img, err := infile.List(t.Context(), name, infile.Options{}); err != nil || img.Root.Child("a") == nil {
		t.Errorf("the lines name %q, which does not hold the file: %v", name, err)
	}
}

func TestStreamDoesNotLoseAnImage(t *testing.T) {
	out := emit.Output{Path: filepath.Join(t.TempDir(), "image.sqfs")}
	root := tree.NewRoot()
	root.Time = 0
	staged, err := emit.Stage(t.Context(), root, out, emit.Options{Portable: true})
	if err != nil {
		t.Fatal(err)
	}
	if err := staged.Commit(); err != nil {
		t.Fatal(err)
	}
	c, err := Parse([]string{t.TempDir(), out.Path}, Env{})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := c.Stream(t.Context()); err == nil || !strings.Contains(err.Error(), "-noappend") {
		t.Errorf("got %v, want an error that names -noappend", err)
	}
}
