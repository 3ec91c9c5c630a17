package infile_test

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit/infile"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

func zipField(id uint16, data string) string {
	head := binary.LittleEndian.AppendUint16(nil, id)
	return string(binary.LittleEndian.AppendUint16(head, uint16(len(data)))) + data
}

func unicodePathField(version byte, oldName, name string) string {
	head := binary.LittleEndian.AppendUint32([]byte{version}, crc32.ChecksumIEEE([]byte(oldName)))
	return zipField(0x7075, string(head)+name)
}

// zipWithExtra returns a zip with one member, whose local and central headers have the given extra fields.
func zipWithExtra(t *testing.T, local, central string) []byte {
	t.Helper()
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	header := &zip.FileHeader{Name: "gr_n", Extra: []byte(local)}
	_, err := w.CreateHeader(header)
	sample.Check(t, err)
	header.Extra = []byte(central) // The writer reads the header again when it is closed.
	sample.Check(t, w.Close())
	return archive.Bytes()
}

func TestZipExtraFields(t *testing.T) {
	const times, ids = "\x00\xf1\x53\x65\x00\xf1\x53\x65", "\xf5\x01\x14\x00"
	unix3 := zipField(0x7875, "\x01\x04\x70\x11\x01\x00\x01\x07")
	for _, test := range []struct{ name, local, central, want string }{
		{"no field", "", "", "gr_n 0:0"},
		{"Unicode path", "", unicodePathField(1, "gr_n", "grün"), "grün 0:0"},
		{"Unicode path of an earlier name", "", unicodePathField(1, "bl_u", "bläu"), "gr_n 0:0"},
		{"Unicode path of a later version", "", unicodePathField(2, "gr_n", "grün"), "gr_n 0:0"},
		{"empty Unicode path", "", unicodePathField(1, "gr_n", ""), "gr_n 0:0"},
		{"Unicode path that is no UTF-8", "", unicodePathField(1, "gr_n", "gr\xfcn"), "gr_n 0:0"},
		{"macOS", zipField(0x5855, times+ids), zipField(0x5855, times), "gr_n 501:20"},
		{"only times", zipField(0x5855, times), zipField(0x5855, times), "gr_n 0:0"},
		{"Info-ZIP 2", zipField(0x7855, ids), zipField(0x7855, ""), "gr_n 501:20"},
		{"after a long field", zipField(0xcafe, strings.Repeat("PK\x03\x04", 900)) + zipField(0x7855, ids), "", "gr_n 501:20"},
		{"PKWARE", zipField(0x000d, times+ids), "", "gr_n 501:20"},
		{"Info-ZIP 3", unix3, unix3, "gr_n 70000:7"},
		{"Info-ZIP 3 without the group", zipField(0x7875, "\x01\x01\x05"), "", "gr_n 0:0"},
		{"the newest counts", zipField(0x7855, ids) + unix3, zipField(0x7875, ""), "gr_n 70000:7"},
	} {
		for _, prefix := range []string{"", "#!/bin/sh\n"} {
			var images infile.Set
			img, err := images.ReadBytes(t.Context(),
				append([]byte(prefix), zipWithExtra(t, test.local, test.central)...))
			sample.Check(t, err)
			n := img.Root.Children()[0]
			if d := cmp.Diff(test.want, fmt.Sprintf("%s %d:%d", n.Name(), n.UID, n.GID)); d != "" {
				t.Errorf("%s after %q (-want +got):\n%s", test.name, prefix, d)
			}
			images.Close()
		}
	}
}

// The offsets in a zip count from the start of the zip. Once they are adjusted, they count from the start of the file.
func TestZipAfterProgram(t *testing.T) {
	need.Tools(t, "zip")
	const members = "seq 300 > deflated; echo text > stored; zip -q plain.zip deflated stored; "
	const adjust = "cat program plain.zip > image.zip; zip -qA image.zip"
	for name, script := range map[string]string{
		"appended":       "cat program plain.zip > image.zip",
		"appended zip64": "zip -q -fz wide.zip deflated stored; cat program wide.zip > image.zip",
		"adjusted":       adjust,
		// The option -A of zip 3.0 refuses a zip64 archive, so the archive is converted after it is adjusted.
		"adjusted zip64": adjust + "; zip -q -fz image.zip stored",
	} {
		dir, program := t.TempDir(), elfProgram()
		sample.Check(t, os.WriteFile(dir+"/program", program, 0o600))
		shell(t, dir, members+script)
		want := sample.Describe(t, read(t, dir+"/plain.zip"))
		for _, offset := range []int64{0, int64(len(program))} {
			t.Run(fmt.Sprint(name, " from offset ", offset), func(t *testing.T) {
				var images infile.Set
				defer images.Close()
				img, err := images.Read(t.Context(), dir+"/image.zip", infile.Options{Ref: infile.Ref{Offset: offset}})
				sample.Check(t, err)
				checkEntries(t, want, sample.Describe(t, img.Root))
			})
		}
	}
}
