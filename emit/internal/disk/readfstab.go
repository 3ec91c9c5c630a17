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

// An fstabEntry is a line in an fstab.
type fstabEntry struct {
	device, mount string
	isNoAuto      bool // The filesystem is not mounted at boot.
}

// readFstab returns the entries that have a mount point.
// It returns no entries if the tree has no /etc/fstab.
func readFstab(ctx context.Context, root *tree.Node) (entries []fstabEntry, _ error) {
	n, _ := root.Lookup("etc/fstab", tree.Follow)
	if n == nil || n.Kind != tree.File || n.Content.Size == 0 {
		return nil, nil
	}
	if n.Content.Size > maxFstabSize {
		return nil, fmt.Errorf("it is larger than %s", sizeText(maxFstabSize))
	}
	text, err := readAll(ctx, n.Content)
	if err != nil {
		return nil, err
	}
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`, `\x20`, " ").Replace
	for line := range strings.Lines(string(text)) {
		fields := strings.Fields(line)
		if len(fields) >= 2 && !strings.HasPrefix(fields[0], "#") && strings.HasPrefix(fields[1], "/") {
			isNoAuto := len(fields) > 3 && slices.Contains(strings.Split(fields[3], ","), "noauto")
			entries = append(entries, fstabEntry{unescape(fields[0]), path.Clean(unescape(fields[1])), isNoAuto})
		}
	}
	return entries, nil
}

// followFstab gives unmounted partitions their mount points from the root's /etc/fstab. Labels and
// UUIDs are matched first, because a name such as /dev/sdb1 may refer to another disk.
func (s *Source) followFstab(ctx context.Context, root *SourcePartition) error {
	entries, err := readFstab(ctx, root.fs.Root)
	if err != nil {
		return err
	}
	var rootDisk string // such as /dev/sda; "" if the fstab does not name the root by its device
	for _, e := range entries {
		s.assignMount(e.mount, func(p *SourcePartition) bool { return p.isIdentifiedBy(e) })
		if e.mount == "/" {
			rootDisk, _ = splitDevice(e.device)
		}
	}
	for _, e := range entries {
		if disk, number := splitDevice(e.device); disk == rootDisk || rootDisk == "" {
			s.assignMount(e.mount, func(p *SourcePartition) bool { return p.Number == number })
		}
	}
	return nil
}

// assignMount gives a mount point to the unmounted partition that passes a test. It does nothing if
// the mount point is taken, or if several partitions pass.
func (s *Source) assignMount(mount string, test func(*SourcePartition) bool) {
	found := s.filter(func(p *SourcePartition) bool { return p.isUnmounted() && test(p) })
	isTaken := slices.ContainsFunc(s.Partitions, func(p *SourcePartition) bool { return p.mount == mount })
	if len(found) == 1 && !isTaken {
		found[0].mount = mount
	}
}

// isIdentifiedBy reports whether an entry names p by a label, a UUID or its verity device.
func (p *SourcePartition) isIdentifiedBy(e fstabEntry) bool {
	usual := verityDevice(e.mount)
	isVerityDevice := e.device == usual || e.device == numberedDevice(usual, p.Number)
	return p.ids().matches(e.device) || isVerityDevice && p.findHashPartition() != nil
}

// partitionIDs are the names by which an fstab can refer to a partition.
type partitionIDs struct{ label, uuid, partLabel, partUUID string }

func (p *SourcePartition) ids() partitionIDs {
	ids := partitionIDs{partLabel: p.tableAttrs.Get("name"), partUUID: p.partUUID}
	if p.fs != nil {
		attrs := p.fs.lineAttrs()
		ids.label = attrs.Get("label")
		ids.uuid = attrs.Get("uuid")
	}
	return ids
}

// matches reports whether a device such as LABEL=ROOT or /dev/disk/by-label/ROOT has one of the ids.
func (ids partitionIDs) matches(device string) bool {
	if link, ok := strings.CutPrefix(device, "/dev/disk/by-"); ok {
		device = strings.Replace(link, "/", "=", 1)
	}
	tag, value, _ := strings.Cut(device, "=")
	value = strings.Trim(value, `"'`)
	if value == "" {
		return false
	}
	switch strings.ToUpper(tag) {
	case "LABEL":
		return value == ids.label
	case "UUID":
		return strings.EqualFold(value, ids.uuid)
	case "PARTLABEL":
		return value == ids.partLabel
	case "PARTUUID":
		return strings.EqualFold(value, ids.partUUID)
	}
	return false
}

// splitDevice divides the name of a partition, such as /dev/sda1, into the part that stands for
// the disk and the number. It returns "" and 0 for any other name.
func splitDevice(device string) (disk string, number int) {
	const digits = "0123456789"
	disk = strings.TrimRight(device, digits)
	number, err := strconv.Atoi(device[len(disk):])
	// After these names, a number identifies a whole device, as in /dev/mmcblk0. The same holds for
	// /dev/nvme0n1.
	wholeDevices := []string{"dm-", "fd", "loop", "md", "mmcblk", "mtdblock", "nbd", "ram", "sr", "zram"}
	isWhole := slices.Contains(wholeDevices, path.Base(disk)) ||
		strings.HasPrefix(disk, "/dev/nvme") && strings.HasSuffix(disk, "n")
	isLink := strings.HasPrefix(disk, "/dev/disk/by-") && strings.HasSuffix(disk, "-part")
	if err != nil || isWhole || path.Dir(disk) != "/dev" && !isLink {
		return "", 0
	}
	return disk, number
}
