package mogrify_test

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"testing"

	"mogrify/emit"
	"mogrify/mogrify"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// With LiveFiles, writing starts again if a file has shrunk. That must not happen once a part of the
// image has gone to a stream, since the reader would get that part and then a whole image.
func TestLiveFileShrinks(t *testing.T) {
	for _, test := range []struct {
		out  emit.Output
		want error
	}{
		{emit.Output{Path: "out.tar"}, nil},
		{emit.Output{Path: "-", Type: "squashfs"}, nil},
		{emit.Output{Path: "-", Type: "tar"}, tree.ErrChanged},
	} {
		t.Chdir(t.TempDir())
		sample.Check(t, os.WriteFile("large", sample.Bytes(sample.Rand(1), 8<<20, 1000), 0o644))
		sample.Check(t, os.WriteFile("shrinks", []byte("long text"), 0o644))
		in := mogrify.Input{Stdin: strings.NewReader("file large path=large\nfile shrinks path=shrinks\n")}
		img, err := mogrify.Resolve(t.Context(), in, mogrify.Options{LiveFiles: true})
		sample.Check(t, err)
		t.Cleanup(img.Close)
		_, err = img.Content(img.Root().Child("shrinks")) // This records the old size.
		sample.Check(t, err)
		sample.Check(t, os.Truncate("shrinks", 4))

		var stdout bytes.Buffer
		summaries, err := img.Emit(t.Context(), []emit.Output{test.out}, emit.Options{Stdout: &stdout})
		if !errors.Is(err, test.want) {
			t.Errorf("%v: got %v, want %v", test.out, err, test.want)
		}
		if err == nil && test.out.Path == "-" && int64(stdout.Len()) != summaries[0].Size {
			t.Errorf("%v: got %d bytes for an image of %d", test.out, stdout.Len(), summaries[0].Size)
		}
	}
}
