package disk

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mogrify/emit/internal/ext4"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/sparse"
	"mogrify/emit/internal/verity"
	"mogrify/emit/internal/vfat"
	"mogrify/testdata/need"
)

const (
	dosScript = "label: dos\n8,8,83\n16,64,5\n20,8,83\n40,8,83\n"
	gptScript = "label: gpt\nfirst-lba: 34\n40,8,L\n48,8,U\n"
)

// runOnFile runs a shell command with a zeroed file of that size as $1, and returns the file's bytes.
func runOnFile(tb testing.TB, size int, command, stdin string) []byte {
	tb.Helper()
	need.Tools(tb, strings.Fields(command)[0])
	path := filepath.Join(tb.TempDir(), "disk")
	if err := os.WriteFile(path, make([]byte, size), 0o600); err != nil {
		tb.Fatal(err)
	}
	cmd := exec.CommandContext(tb.Context(), "sh", "-ec", command, "sh", path)
	cmd.Stdin = strings.NewReader(stdin)
	if out, err := cmd.CombinedOutput(); err != nil {
		tb.Fatalf("%s: %v\n%s", command, err, out)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

func runSfdisk(tb testing.TB, script string) []byte {
	tb.Helper()
	return runOnFile(tb, 64<<10, `sfdisk -q "$1"`, script)
}

func fileOf(data []byte) *input.File {
	return new(input.Set).NewFile(bytes.NewReader(data), int64(len(data)))
}

func TestDamagedTables(t *testing.T) {
	const firstLink = 16*sectorSize + mbrEntriesOffset + 16 + 8 // where the first EBR says that the next one lies
	for _, test := range []struct {
		script string
		offset int
		bytes  string
		want   string
	}{
		{dosScript, firstLink, "\x00\x00", "partition 6: the chain of extended boot records loops"},
		{dosScript, firstLink, "\x01\x00", "partition 6: its extended boot record is damaged"},
		{dosScript, mbrEntriesOffset + 12, "\xff\xff", "partition 1 ends after the disk does"},
		{dosScript, mbrEntriesOffset + 12, "\x09", "overlaps partition 1"},
		{gptScript, sectorSize + 40, "\xff", "its header has a wrong checksum"},
		{gptScript, 2*sectorSize + 32, "\xff", "its array of entries has a wrong checksum"},
	} {
		data := runSfdisk(t, test.script)
		copy(data[test.offset:], test.bytes)
		_, err := ReadTable(fileOf(data), func(string) {})
		if err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("got %v, want %s", err, test.want)
		}
	}
}

// A flasher leaves old bytes in the ranges that a filesystem does not use, so fsck must accept any
// bytes there.
func TestUnusedRangesDoNotMatter(t *testing.T) {
	const size = 40 << 20
	for _, test := range []struct{ make, check string }{
		{`mke2fs -q -t ext4 -d . "$1"`, "e2fsck"},
		{`mke2fs -q -t ext2 -b 4096 -d . "$1"`, "e2fsck"},
		{`mke2fs -q -t ext4 -b 1024 -g 1024 -O meta_bg,^resize_inode -d . "$1"`, "e2fsck"},
		{`mke2fs -q -t ext4 -b 4096 -O bigalloc -d . "$1"`, "e2fsck"},
		{`mke2fs -q -t ext4 -b 1024 -g 1024 -O sparse_super2,meta_bg,^resize_inode -d . "$1"`, "e2fsck"},
		{`mke2fs -q -t ext4 -b 1024 -g 512 -G 64 -N 4000 -d . "$1"`, "e2fsck"},
		{`mkfs.vfat -F 12 "$1"; mmd -i "$1" a a/b`, "fsck.vfat"},
		{`mkfs.vfat -F 16 "$1"; mmd -i "$1" a a/b`, "fsck.vfat"},
		{`mkfs.vfat -F 32 "$1"; mmd -i "$1" a a/b`, "fsck.vfat"},
	} {
		data := runOnFile(t, size, test.make, "")
		card := bytes.Repeat([]byte{0xa5}, size)
		var total int64
		usedRanges := ext4.UsedRanges
		if test.check == "fsck.vfat" {
			usedRanges = vfat.UsedRanges
		}
		for _, r := range sparse.Merge(usedRanges(fileOf(data)), size) {
			copy(card[r.Start:r.End], data[r.Start:])
			total += r.End - r.Start
		}
		if total > size/4 {
			t.Errorf("%s: %d bytes count as used", test.make, total)
		}
		runOnFile(t, 0, `cat > "$1"; `+test.check+` -nf "$1"`, string(card))
	}
}

func TestSplitDevice(t *testing.T) {
	for device, want := range map[string]int{
		"/dev/sda1": 1, "/dev/xvda15": 15, "/dev/mmcblk0p2": 2, "/dev/nvme0n1p3": 3, "/dev/disk/by-id/ata-X-part4": 4,
		"/dev/sda": 0, "/dev/mmcblk1": 0, "/dev/nvme0n1": 0, "/dev/sr1": 0, "/dev/vg/lv1": 0, "LABEL=disk1": 0, "1": 0,
	} {
		if _, got := splitDevice(device); got != want {
			t.Errorf("%s: got the number %d, want %d", device, got, want)
		}
	}
}

// fixChecksums returns a copy of a disk whose GPT has the right checksums, so that a fuzzer gets past them.
func fixChecksums(data []byte) []byte {
	data = slices.Clone(data)
	for _, unit := range []uint64{sectorSize, largeSectorSize} {
		var h gptHeader
		if uint64(len(data)) < 2*unit || !bytes.HasPrefix(data[unit:], []byte(gptSignature)) {
			continue
		}
		header := data[unit:][:gptHeaderSize]
		_, _ = binary.Decode(header, le, &h)
		array := data[min(h.PartitionEntryLBA*unit, uint64(len(data))):]
		arraySize := uint64(h.NumberOfPartitionEntries) * uint64(h.SizeOfPartitionEntry)
		h.PartitionEntryArrayCRC32 = crc32.ChecksumIEEE(array[:min(arraySize, uint64(len(array)))])
		h.HeaderCRC32 = 0
		_, _ = binary.Encode(header, le, &h)
		le.PutUint32(header[16:], crc32.ChecksumIEEE(header))
	}
	return data
}

func FuzzTable(f *testing.F) {
	f.Add(runSfdisk(f, dosScript))
	f.Add(runSfdisk(f, gptScript))
	f.Add(runOnFile(f, 96<<10, `fdisk -b 4096 "$1"`, "g\nn\n\n\n\nw\n"))
	f.Add(runOnFile(f, 16<<10, `veritysetup format --data-blocks 2 --hash-offset 8192 "$1" "$1"`, "")[8192:])
	f.Fuzz(func(t *testing.T, data []byte) {
		data = fixChecksums(data)
		file := fileOf(data)
		if hashes := verity.ReadTree(file); hashes != nil {
			hashes.Matches(file)
		}
		ext4.UsedRanges(file)
		vfat.UsedRanges(file)
		s, err := ReadTable(file, func(string) {})
		if err != nil {
			return
		}
		s.pairHashPartitions()
		blobs, err := s.findBlobs(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		// The table, the partitions and the blobs must account for every byte that is not zero.
		left := slices.Clone(data)
		for _, e := range s.extents() {
			clear(left[e.start:e.end])
		}
		for _, r := range blobs {
			clear(left[r.Start:r.End])
		}
		if rest := bytes.TrimLeft(left, "\x00"); len(rest) > 0 {
			t.Errorf("the byte at %d is lost", len(left)-len(rest))
		}
	})
}
