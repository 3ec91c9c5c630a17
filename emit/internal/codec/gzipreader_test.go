package codec

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

// randomMember returns a gzip member with blocks of every type, empty ones too, and sometimes optional header fields.
func randomMember(t *testing.T, r *rand.Rand) (packed, plain []byte) {
	t.Helper()
	var out bytes.Buffer
	w, err := gzip.NewWriterLevel(&out, sample.Pick(r, gzip.HuffmanOnly, gzip.NoCompression, 1, 6))
	sample.Check(t, err)
	w.Name, w.Extra = sample.Pick(r, "", "a.tar"), sample.Pick(r, nil, []byte("extra"))
	for range r.IntN(4) {
		piece := sample.Bytes(r, r.IntN(sample.Pick(r, 1, 20, 3000, 150_000)), 300)
		plain = append(plain, piece...)
		_, err := w.Write(piece)
		sample.Check(t, err)
		if r.IntN(2) == 0 {
			sample.Check(t, w.Flush())
		}
	}
	sample.Check(t, w.Close())
	return out.Bytes(), plain
}

// inflateAll reads a stream through the decoder that open returns. It also returns the bytes after the stream.
func inflateAll(open func(*bufio.Reader) io.ReadCloser, in *bufio.Reader) (plain, rest []byte, err error) {
	r := open(in)
	plain, err = io.ReadAll(r)
	err = errors.Join(err, r.Close())
	rest, _ = io.ReadAll(in)
	return plain, rest, err
}

func TestGzipReadersAgree(t *testing.T) {
	need.Tools(t, "libisal.so.2")
	for seed := range 150 {
		r := sample.Rand(seed)
		var packed, want []byte
		for range 1 + r.IntN(3) {
			member, plain := randomMember(t, r)
			packed, want = append(packed, member...), append(want, plain...)
		}
		follower := make([]byte, r.IntN(20))
		for _, open := range []func(*bufio.Reader) io.ReadCloser{NewReader, NewPortableReader} {
			var source io.Reader = bytes.NewReader(slices.Concat(packed, follower))
			if len(packed) < 5000 {
				source = sample.Pick(r, source, iotest.OneByteReader(source))
			}
			got, rest, err := inflateAll(open, bufio.NewReaderSize(source, sample.Pick(r, 17, 333, 4096, 256<<10)))
			if err != nil || !bytes.Equal(got, want) || !bytes.Equal(rest, follower) {
				t.Fatalf("seed %d: got %d bytes and left %d (%v), want %d and %d",
					seed, len(got), len(rest), err, len(want), len(follower))
			}
		}
	}
}

// All members have the same header, and some also contain that header in their stored content.
func TestParallelMembersAgreeWithSequential(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	for seed := range 60 {
		r := sample.Rand(seed)
		var packed, last []byte
		for range 1 + r.IntN(12) {
			var out bytes.Buffer
			w, err := gzip.NewWriterLevel(&out, sample.Pick(r, gzip.NoCompression, 2))
			sample.Check(t, err)
			_, err = w.Write(sample.Pick(r, nil, last, sample.Bytes(r, r.IntN(40_000), 300)))
			sample.Check(t, errors.Join(err, w.Close()))
			last = out.Bytes()
			packed = append(packed, last...)
		}
		packed = append(packed, sample.Pick(r, nil, []byte("\x00\x00\x00\x00"), append([]byte{0}, last...))...)
		if seed%3 == 0 {
			packed[len(gzipMagic)+r.IntN(len(packed)-len(gzipMagic))] ^= 1
		}
		want, wantRest, wantErr := inflateAll(NewReader, bufio.NewReaderSize(bytes.NewReader(packed), 1<<20))
		got, rest, err := inflateAll(NewReader, bufio.NewReaderSize(bytes.NewReader(packed), MembersBuffer))
		if !bytes.Equal(got, want) || !bytes.Equal(rest, wantRest) || (err == nil) != (wantErr == nil) {
			t.Errorf("seed %d: got %d bytes and left %d (%v), want %d and %d (%v)",
				seed, len(got), len(rest), err, len(want), len(wantRest), wantErr)
		}
	}
}

func TestOnlyTheLastMemberCannotBeGuessed(t *testing.T) {
	member, plain := randomMember(t, sample.Rand(1))
	in := bufio.NewReaderSize(bytes.NewReader(bytes.Repeat(member, 6)), MembersBuffer)
	open := func(r *bufio.Reader) io.ReadCloser { return &memberReader{r: r, open: openGzip, atOnce: 3} }
	got, rest, err := inflateAll(open, in)
	sample.Check(t, err)
	if !bytes.Equal(got, bytes.Repeat(plain, 5)) || !bytes.Equal(rest, member) {
		t.Errorf("got %d bytes and left %d, want %d and %d", len(got), len(rest), 5*len(plain), len(member))
	}
}

// Damage is an error, unless it lies in a bit that means nothing, such as the header's time.
func TestDamagedGzipIsNeverTakenForContent(t *testing.T) {
	need.Tools(t, "libisal.so.2")
	for seed := range 400 {
		r := sample.Rand(seed)
		packed, want := randomMember(t, r)
		at := len(gzipMagic) + r.IntN(len(packed)-len(gzipMagic))
		if _, _, err := inflateAll(NewReader, bufio.NewReader(bytes.NewReader(packed[:at]))); err == nil {
			t.Errorf("seed %d: no error for the first %d of %d bytes", seed, at, len(packed))
		}
		packed[at] ^= 1 << r.IntN(8)
		got, _, err := inflateAll(NewReader, bufio.NewReader(bytes.NewReader(packed)))
		if err == nil && !bytes.Equal(got, want) {
			t.Errorf("seed %d: other content, and no error, for damage at %d", seed, at)
		}
	}
}

func TestGzipErrors(t *testing.T) {
	const header, block = gzipMagic + "\x08\x00\x00\x00\x00\x00\x00\x03", "\x4b\x04\x00" // The content is "a".
	const crc, size = "\x43\xbe\xb7\xe8", "\x01\x00\x00\x00"
	for _, test := range []struct{ name, stream, cause string }{
		{"another checksum", header + block + "\x00\x00\x00\x00" + size, "gzip: invalid checksum"},
		{"another size", header + block + crc + "\x02\x00\x00\x00", "gzip: invalid checksum"},
		{"half a trailer", header + block + crc, "unexpected EOF"},
		{"no block", header, "unexpected EOF"},
		{"an unknown type of block", header + "\x07", "flate: corrupt input before offset 1"},
	} {
		for _, open := range []func(*bufio.Reader) io.ReadCloser{NewReader, NewPortableReader} {
			_, _, err := inflateAll(open, bufio.NewReader(bytes.NewReader([]byte(test.stream))))
			if err == nil {
				t.Fatalf("%s: no error", test.name)
			}
			if d := cmp.Diff("its gzip stream is damaged or cut short ("+test.cause+")", err.Error()); d != "" {
				t.Errorf("%s (-want +got):\n%s", test.name, d)
			}
		}
	}
}
