package disk

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"mogrify/transform/tree"
)

const maxFstabSize = 1 << 20

// An fstabEntry has the first two fields of a line in an fstab.
type fstabEntry struct{ device, mount string }

// readFstab returns the entries that have a mount point.
func readFstab(ctx context.Context, root *tree.Node) (entries []fstabEntry, _ error) {
	n, _ := root.Lookup("etc/fstab", tree.Follow)
	if n == nil || n.Kind != tree.File || n.Content.Size == 0 {
		return nil, nil
	}
	if n.Content.Size > maxFstabSize {
		return nil, fmt.Errorf("it is larger than %s", sizeText(maxFstabSize))
	}
	text := make([]byte, n.Content.Size)
	if err := n.Content.Read(ctx, text, func([]byte, int64) error { return nil }); err != nil {
		return nil, err
	}
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`, `\x20`, " ").Replace
	for line := range strings.Lines(string(text)) {
		fields := strings.Fields(line)
		if len(fields) >= 2 && !strings.HasPrefix(fields[0], "#") && strings.HasPrefix(fields[1], "/") {
			entries = append(entries, fstabEntry{unescape(fields[0]), path.Clean(unescape(fields[1]))})
		}
	}
	return entries, nil
}

// followFstab gives the partitions that have no place yet the one in the root's fstab. Labels
// and UUIDs go first, since a name such as /dev/sdb1 may be that of another disk's partition.
func (s *Source) followFstab(ctx context.Context, root *SourcePartition) error {
	entries, err := readFstab(ctx, root.fs.Root)
	if err != nil {
		return err
	}
	var rootDisk string
	for _, e := range entries {
		s.place(e.mount, func(p *SourcePartition) bool { return p.isIdentifiedBy(e) })
		if e.mount == "/" {
			rootDisk, _ = splitDevice(e.device)
		}
	}
	for _, e := range entries {
		if disk, number := splitDevice(e.device); disk == rootDisk || rootDisk == "" {
			s.place(e.mount, func(p *SourcePartition) bool { return p.Number == number })
		}
	}
	return nil
}

// place gives a mount point that is still free to the only partition without one that passes a test.
func (s *Source) place(mount string, test func(*SourcePartition) bool) {
	found := s.matching(func(p *SourcePartition) bool { return p.isUnplaced() && test(p) })
	isTaken := slices.ContainsFunc(s.Partitions, func(p *SourcePartition) bool { return p.mount == mount })
	if len(found) == 1 && !isTaken {
		found[0].mount = mount
	}
}

// isIdentifiedBy reports whether an entry names p by a label, a UUID or its verity device.
func (p *SourcePartition) isIdentifiedBy(e fstabEntry) bool {
	device := e.device
	if link, ok := strings.CutPrefix(device, "/dev/disk/by-"); ok {
		device = strings.Replace(link, "/", "=", 1)
	}
	tag, value, _ := strings.Cut(device, "=")
	value = strings.Trim(value, `"'`)
	if value == "" {
		return device == verityDevice(e.mount) && p.findHashes() != nil
	}
	switch strings.ToUpper(tag) {
	case "LABEL":
		return value == p.fs.identity().Get("label")
	case "UUID":
		return strings.EqualFold(value, p.fs.identity().Get("uuid"))
	case "PARTLABEL":
		return value == p.entry.Get("name")
	case "PARTUUID":
		return strings.EqualFold(value, p.partUUID)
	}
	return false
}

// splitDevice divides the name of a partition, such as /dev/sda1, into the part that stands for
// the disk and the number. It returns "" and 0 for any other name.
func splitDevice(device string) (disk string, number int) {
	const digits = "0123456789"
	disk = strings.TrimRight(device, digits)
	number, err := strconv.Atoi(device[len(disk):])
	// The number of a whole device follows one of these, as in /dev/mmcblk0 and /dev/nvme0n1.
	wholeDevices := []string{"dm-", "fd", "loop", "md", "mmcblk", "mtdblock", "nbd", "ram", "sr", "zram"}
	isWhole := slices.Contains(wholeDevices, path.Base(disk)) ||
		strings.HasPrefix(disk, "/dev/nvme") && strings.HasSuffix(disk, "n")
	isLink := strings.HasPrefix(disk, "/dev/disk/by-") && strings.HasSuffix(disk, "-part")
	if err != nil || isWhole || path.Dir(disk) != "/dev" && !isLink {
		return "", 0
	}
	return disk, number
}
