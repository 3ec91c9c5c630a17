package mogrify_test

import (
	"archive/tar"
	"bytes"
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"strings"

	"mogrify/emit"
	"mogrify/mogrify"
	"mogrify/transform/diff"
)

func ExampleFilter() {
	manifest := `
file path=usr/lib/$(ARCH)/libz.so
<transform file path=.*\.so$ -> default mode 0555>`
	in := mogrify.Input{Stdin: strings.NewReader(manifest), Macros: map[string]string{"ARCH": "amd64"}}
	out, err := mogrify.Filter(in, mogrify.FilterOptions{})
	if err != nil {
		log.Fatal(err)
	}
	_, _ = out.Manifest.WriteTo(os.Stdout)
	// Output: file NOHASH mode=0555 path=usr/lib/amd64/libz.so
}

func ExampleResolve() {
	lines := `
dir path=etc
dir path=usr/share/doc
rule stage=prune when=pathname(usr) do=drop`
	img, err := mogrify.Resolve(context.Background(), mogrify.Input{Stdin: strings.NewReader(lines)}, mogrify.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer img.Close()
	_, _ = img.WriteTo(os.Stdout)
	// Output:
	// dir group=0 mode=0755 owner=0 path=. timestamp=19700101T000000Z
	// dir group=0 mode=0755 owner=0 path=etc timestamp=19700101T000000Z
}

func ExampleImage_Emit() {
	ctx := context.Background()
	lines := "node path=dev/null type=char major=1 minor=3 mode=0666"
	img, err := mogrify.Resolve(ctx, mogrify.Input{Stdin: strings.NewReader(lines)}, mogrify.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer img.Close()
	var image bytes.Buffer
	if _, err := img.Emit(ctx, []emit.Output{{Path: "-", Type: "tar"}}, emit.Options{Stdout: &image}); err != nil {
		fmt.Println(err)
	}

	members := tar.NewReader(&image)
	for h, err := members.Next(); err == nil; h, err = members.Next() {
		fmt.Println(h.FileInfo().Mode(), h.Name)
	}
	// Output:
	// drwxr-xr-x ./
	// drwxr-xr-x dev/
	// Dcrw-rw-rw- dev/null
}

// An image among the inputs stands for its lines. Here it comes on standard input.
func ExampleImage_Diff() {
	ctx := context.Background()
	resolve := func(input io.Reader) *mogrify.Image {
		img, err := mogrify.Resolve(ctx, mogrify.Input{Stdin: input}, mogrify.Options{})
		if err != nil {
			log.Fatal(err)
		}
		return img
	}
	first := resolve(strings.NewReader("dir path=etc\ndir path=tmp"))
	defer first.Close()
	var image bytes.Buffer
	outputs := []emit.Output{{Path: "-", Type: "squashfs"}}
	if _, err := first.Emit(ctx, outputs, emit.Options{Stdout: &image}); err != nil {
		fmt.Println(err)
	}

	before, after := resolve(&image), resolve(strings.NewReader("dir path=tmp mode=1777"))
	defer before.Close()
	defer after.Close()
	changes, err := before.Diff(ctx, after, diff.Options{})
	for _, c := range changes {
		fmt.Println(c.Path, c.New != nil, c.Details)
	}
	fmt.Println(err)
	// Output:
	// etc false []
	// tmp true [mode 0755 -> 1777]
	// <nil>
}
