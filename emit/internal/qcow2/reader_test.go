package qcow2

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mogrify/emit/internal/input"
	"mogrify/testdata/need"
)

// sampleDisk has text, a hole, and text again.
func sampleDisk() []byte {
	text := bytes.Repeat([]byte("a cluster of text\n"), 100)
	disk := make([]byte, 96<<10)
	copy(disk, text)
	copy(disk[len(disk)-len(text):], text)
	return disk
}

// convertSample returns the qcow2 that qemu-img makes of [sampleDisk] with the given flags.
func convertSample(tb testing.TB, flags string) []byte {
	tb.Helper()
	need.Tools(tb, "qemu-img")
	cmd := exec.CommandContext(tb.Context(), "qemu-img", strings.Fields("convert -f raw -O qcow2 "+flags+" in out")...)
	cmd.Dir = tb.TempDir()
	if err := os.WriteFile(filepath.Join(cmd.Dir, "in"), sampleDisk(), 0o600); err != nil {
		tb.Fatal(err)
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		tb.Fatalf("%v\n%s", err, out)
	}
	image, err := os.ReadFile(filepath.Join(cmd.Dir, "out"))
	if err != nil {
		tb.Fatal(err)
	}
	return image
}

func open(t *testing.T, image []byte) (*Disk, error) {
	t.Helper()
	return Open(t.Context(), new(input.Set).NewFile(bytes.NewReader(image), int64(len(image))), func(string) {})
}

func TestReadsWhatQEMUWrites(t *testing.T) {
	for _, flags := range []string{
		"", "-c", "-o compat=0.10", "-c -o cluster_size=512", "-c -o compression_type=zstd", "-o cluster_size=2M",
		"-o preallocation=metadata", "-o refcount_bits=1,lazy_refcounts=on", "-S 512 -o extended_l2=on",
		"-c -o extended_l2=on", "-o extended_l2=on,cluster_size=16K,preallocation=metadata",
	} {
		disk, err := open(t, convertSample(t, flags))
		if err != nil {
			t.Fatalf("%s: %v", flags, err)
		}
		got, err := disk.Bytes(0, disk.Size)
		if err != nil || !bytes.Equal(got, sampleDisk()) {
			t.Errorf("%s: the bytes differ; error: %v", flags, err)
		}
	}
}

// A subcluster that was zeroed keeps its old bytes in the file.
func TestZeroedSubclusters(t *testing.T) {
	need.Tools(t, "qemu-io")
	path := filepath.Join(t.TempDir(), "disk.qcow2")
	if err := os.WriteFile(path, convertSample(t, "-o extended_l2=on"), 0o600); err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), "qemu-io", "-c", "write -P 7 8k 8k", "-c", "write -z 10k 2k", path)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	image, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	disk, err := open(t, image)
	if err != nil {
		t.Fatal(err)
	}
	want := sampleDisk()
	copy(want[8<<10:], bytes.Repeat([]byte{7}, 8<<10))
	clear(want[10<<10 : 12<<10])
	if got, err := disk.Bytes(0, disk.Size); err != nil || !bytes.Equal(got, want) {
		t.Errorf("the bytes differ; error: %v", err)
	}
}

func TestRefusesByName(t *testing.T) {
	image := convertSample(t, "")
	for _, test := range []struct {
		offset int // of the byte in the header that is set to value
		value  byte
		want   string
	}{
		{7, 1, "version 1"}, {15, 200, "backing file"}, {23, 40, "out of range"}, {35, 2, "encrypted"},
		{39, 0, "L1 table is too short"}, {41, 1, "the L1 table"}, {79, 2, "corrupt"}, {79, 4, "data file"},
		{79, 32, "unknown features"},
	} {
		damaged := bytes.Clone(image)
		damaged[test.offset] = test.value
		if _, err := open(t, damaged); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("got %v, want %s", err, test.want)
		}
	}
}

func FuzzOpen(f *testing.F) {
	for _, flags := range []string{
		"-o cluster_size=512", "-c -o cluster_size=512,compression_type=zstd", "-c -o cluster_size=1024",
		"-o extended_l2=on,cluster_size=16K",
	} {
		f.Add(convertSample(f, flags))
	}
	f.Fuzz(func(t *testing.T, image []byte) {
		disk, err := open(t, image)
		if err != nil {
			return
		}
		for _, r := range disk.DataRanges() {
			if r.Start >= r.End || r.End > disk.Size {
				t.Fatalf("the range %v is not within the %d bytes of the disk", r, disk.Size)
			}
			_, _ = disk.Bytes(r.Start, min(r.End-r.Start, 4096))
		}
	})
}
