package mogrify_test

import (
	"runtime"
	"strings"
	"testing"

	"mogrify/mogrify"
	"mogrify/testdata/sample"
)

// Nearly all of this manifest is comments. They stay in memory only if the image still refers
// to the manifest's text.
func TestTreeDoesNotKeepItsText(t *testing.T) {
	heap := func() int {
		runtime.GC()
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	const size = 60_000 * 500
	before := heap()
	img, err := mogrify.Resolve(t.Context(), mogrify.Input{Stdin: strings.NewReader(`set name=a value=b
user username=app uid=5
rule stage=modify when=name(a) do="set kept yes"
file x path=d/a owner=app archive=a.tar origin=made:1
link path=l target=d
` + strings.Repeat("#"+strings.Repeat("x", 498)+"\n", size/500))}, mogrify.Options{})
	sample.Check(t, err)
	defer img.Close()
	if kept := heap() - before; kept > size/2 {
		t.Errorf("the image keeps %d bytes of a text of %d", kept, size)
	}
}
