package disk

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// generatesFstab reports whether /etc/fstab is to be generated, which needs a partition that holds
// /etc.
func (d *disk) generatesFstab() bool {
	holdsEtc := func(p *Partition) bool { return p.Mount == "/" || p.Mount == "/etc" }
	return !d.keepsFstab && slices.ContainsFunc(d.partitions, holdsEtc)
}

// fstab returns the text of /etc/fstab. Outer mount points come before inner ones.
func (d *disk) fstab() string {
	partitions := slices.DeleteFunc(slices.Clone(d.partitions), (*Partition).isRaw)
	slices.SortStableFunc(partitions, func(a, b *Partition) int { return cmp.Compare(a.depth(), b.depth()) })
	escape := strings.NewReplacer(" ", `\040`, "\t", `\011`, "\n", `\012`, `\`, `\134`).Replace
	var text strings.Builder
	for _, p := range partitions {
		// The last field of a line is the pass in which fsck runs: 1 for the root, 2 for others, and 0 for never.
		options, pass := p.options, 2
		switch {
		case !p.hasFiles() || p.FS.ReadOnly || p.Verity:
			pass = 0
		case p.Mount == "/":
			pass = 1
			// This option makes systemd grow the filesystem at boot to fill its partition.
			if !strings.Contains(options, "x-systemd.growfs") {
				options += ",x-systemd.growfs"
			}
		}
		device, mount := escape(d.device(p)), escape(p.Mount)
		fmt.Fprintf(&text, "%s %s %s %s 0 %d\n", device, mount, p.FS.Name, escape(options), pass)
	}
	return text.String()
}

// verityDevice returns the usual device from which a verity partition is mounted.
func verityDevice(mount string) string {
	// The name "root" is taken by the partition at /.
	if mount == "/root" {
		return "/dev/mapper/root-home"
	}
	return "/dev/mapper/" + cmp.Or(strings.ReplaceAll(mount[1:], "/", "-"), "root")
}

// uniqueVerityDevice returns a device for p that no other verity partition has. Mount points such as /srv/data
// and /srv-data give the same [verityDevice]. The first such partition keeps that device, and each later
// partition appends its number until the name is free.
func (d *disk) uniqueVerityDevice(p *Partition) string {
	for device := verityDevice(p.Mount); ; device = numberedDevice(device, p.number) {
		owner := slices.IndexFunc(d.partitions, func(other *Partition) bool {
			return other.Verity && other.hasFiles() && verityDevice(other.Mount) == device
		})
		if owner < 0 || d.partitions[owner] == p {
			return device
		}
	}
}

func numberedDevice(device string, number int) string { return fmt.Sprintf("%s-%d", device, number) }

// device returns the first field of a partition's line in /etc/fstab.
func (d *disk) device(p *Partition) string {
	hasSameName := func(other *Partition) bool { return other != p && other.name == p.name }
	switch {
	case p.Verity: // Mounting by label or UUID could pick the underlying partition, and so bypass dm-verity.
		return d.uniqueVerityDevice(p)
	// A filesystem is named by its own label or UUID. A nameless filesystem, such as squashfs, has neither, so
	// the cases after these two name its partition instead.
	case !p.FS.Nameless && p.Label != "":
		return "LABEL=" + p.Label
	case !p.FS.Nameless:
		return "UUID=" + p.UUID
	case !d.isMBR && p.Label != "" && p.name == p.Label && !slices.ContainsFunc(d.partitions, hasSameName):
		return "PARTLABEL=" + p.Label
	}
	return "PARTUUID=" + d.idsOf(p).partUUID
}
