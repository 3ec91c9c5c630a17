package infile_test

import (
	"bytes"
	"compress/gzip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit/infile"
	"mogrify/testdata/sample"
)

func TestUnsupportedFormatsAreNamed(t *testing.T) {
	const bootSignature = "\x55\xaa"
	for _, test := range []struct {
		want   string
		fields map[int]string
	}{
		{"an RPM package", map[int]string{0: "\xed\xab\xee\xdb\x03"}},
		{"a 7z archive", map[int]string{0: "7z\xbc\xaf\x27\x1c\x00\x04"}},
		{"a LUKS volume", map[int]string{0: "LUKS\xba\xbe\x00\x02"}},
		{"an XFS filesystem", map[int]string{0: "XFSB\x00\x00\x10"}},
		{"a btrfs filesystem", map[int]string{0x10040: "_BHRfS_M"}},
		{"an ISO 9660 image", map[int]string{0x8000: "\x01CD001\x01"}},
		{"an ISO 9660 image", map[int]string{510: bootSignature, 0x8000: "\x01CD001\x01"}},
		{"a partitioned disk (GPT)", map[int]string{510: bootSignature + "EFI PART"}},
		{"a partitioned disk (MBR)", map[int]string{510: bootSignature}},
	} {
		plain := make([]byte, 128<<10)
		for offset, field := range test.fields {
			copy(plain[offset:], field)
		}
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, err := w.Write(plain)
		sample.Check(t, err)
		sample.Check(t, w.Close())
		for _, data := range [][]byte{plain, packed.Bytes()} {
			if !infile.IsFile(bytes.NewReader(data), int64(len(data))) {
				t.Errorf("%s is taken for text", test.want)
			}
			var images infile.Set
			_, fileErr := images.ReadBytes(t.Context(), data)
			_, pipeErr := images.ReadStream(t.Context(), bytes.NewReader(data),
				infile.Options{Ref: infile.Ref{Name: "image"}})
			images.Close()
			for _, err := range []error{fileErr, pipeErr} {
				if err == nil {
					t.Fatalf("%s was read", test.want)
				}
				got, _, _ := strings.Cut(err.Error(), ";")
				if d := cmp.Diff("image: it is "+test.want+", which cannot be read", got); d != "" {
					t.Errorf("(-want +got):\n%s", d)
				}
			}
		}
	}
}

func TestTextIsNoUnsupportedFormat(t *testing.T) {
	for _, text := range []string{
		"XFSB is a word\n", "# PK\x05\x06 and a comment that is long enough for a record\n", "",
	} {
		if infile.IsFile(strings.NewReader(text), int64(len(text))) {
			t.Errorf("%q is taken for an image", text)
		}
	}
}
