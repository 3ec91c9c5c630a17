package tarball

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"testing"

	"mogrify/testdata/sample"
)

func randomTar(t testing.TB, seed int) []byte {
	r := sample.Rand(seed)
	var data bytes.Buffer
	w := tar.NewWriter(&data)
	for i := range r.IntN(60) {
		content := sample.Bytes(r, sample.Pick(r, 0, 512, r.IntN(5000)), 64)
		name := fmt.Sprintf("%0*d", 1+r.IntN(150), i)
		sample.Check(t, w.WriteHeader(&tar.Header{Name: name, Size: int64(len(content))}))
		_, err := w.Write(content)
		sample.Check(t, err)
	}
	sample.Check(t, w.Close())
	return data.Bytes()
}

func TestListingAndGapsGiveTheTar(t *testing.T) {
	for seed := range 20 {
		r, data := sample.Rand(seed), randomTar(t, seed)
		listing, err := List(t.Context(), bytes.NewReader(data), 1<<20)
		sample.Check(t, err)
		if listing.Size != int64(len(data)) {
			t.Fatalf("seed %d: the size is %d, and should be %d", seed, listing.Size, len(data))
		}
		fill := func(part []byte, g Gap, within int64) error {
			copy(part, data[g.Offset+within:g.Offset+g.Size])
			return nil
		}
		for range 100 {
			offset := r.IntN(len(data))
			got := bytes.Repeat([]byte{0xff}, 1+r.IntN(len(data)-offset))
			_, err := listing.ReadAt(got, int64(offset), fill)
			if err != nil || !bytes.Equal(got, data[offset:offset+len(got)]) {
				t.Fatalf("seed %d: the %d bytes at %d differ (%v)", seed, len(got), offset, err)
			}
		}
	}
}

func TestListingHasALimit(t *testing.T) {
	if _, err := List(t.Context(), bytes.NewReader(make([]byte, 1<<20)), 1000); !errors.Is(err, ErrNoListing) {
		t.Errorf("got %v", err)
	}
}

// FuzzListing checks that a listing which parses can be read up to its size.
func FuzzListing(f *testing.F) {
	listing, err := List(f.Context(), bytes.NewReader(randomTar(f, 1)), 1<<20)
	sample.Check(f, err)
	f.Add(listing.Bytes())
	f.Add(listing.Bytes()[:len(listing.Bytes())/2])
	f.Add(bytes.Repeat([]byte{0xff}, 20))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		listing, err := ParseListing(encoded)
		if err != nil {
			return
		}
		want := min(listing.Size, 4096)
		n, _ := listing.ReadAt(make([]byte, 5000), listing.Size-want, func([]byte, Gap, int64) error { return nil })
		if int64(n) != want {
			t.Errorf("read %d of the last %d bytes", n, want)
		}
	})
}
