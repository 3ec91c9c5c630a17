package disk

import (
	"context"
	"fmt"
	"slices"

	"mogrify/emit/internal/format"
)

// An edited disk keeps its /etc/fstab. This file warns if that fstab and the edit do not agree.

// checkKeptFstab warns if the kept fstab names a partition that is gone, or mounts a partition over entries
// that the edit has added. It must be called once all partitions have their ids.
func (d *disk) checkKeptFstab(ctx context.Context, j *format.Job) {
	i := slices.IndexFunc(d.partitions, func(p *Partition) bool { return p.Mount == "/" && p.origin != nil })
	if !d.keepsFstab || i < 0 || d.partitions[i].origin.fs == nil {
		return
	}
	root := d.partitions[i]
	entries, _ := readFstab(ctx, j.Root) // An fstab that cannot be read causes no warning.
	for _, e := range entries {
		if e.isNoAuto {
			continue
		}
		if d.hasLost(root.origin.disk, e.device) {
			const text = "/etc/fstab mounts %s from %s, which the disk no longer has; " +
				"edit that file, or give -X disk.fstab=generate"
			j.Warn(root.pos.Errorf(text, e.mount, e.device).Error())
		}
		if name := d.newEntryBelow(root, e.mount); name != "" {
			const text = "%q is written to the root partition, but /etc/fstab mounts %s over it; " +
				"if that is a partition that can be read, give --mount N=%s"
			j.Warn(root.pos.Errorf(text, name, e.device, e.mount).Error())
		}
	}
}

// hasLost reports whether a device in an fstab, such as LABEL=ROOT, names a partition of the old disk,
// but no partition of the new disk.
func (d *disk) hasLost(old *Source, device string) bool {
	had := old.filter(func(p *SourcePartition) bool { return p.ids().matches(device) })
	has := slices.ContainsFunc(d.partitions, func(p *Partition) bool { return d.idsOf(p).matches(device) })
	return had != nil && !has
}

// idsOf returns the labels and UUIDs by which an fstab can name p on the new disk. A raw partition from an
// input disk keeps the label and the UUID of the filesystem in it.
func (d *disk) idsOf(p *Partition) partitionIDs {
	ids := partitionIDs{label: p.Label, uuid: p.UUID}
	if p.isRaw() && p.origin != nil {
		ids = p.origin.ids()
	}
	ids.partLabel = p.name
	ids.partUUID = p.id.String()
	if d.isMBR {
		ids.partUUID = fmt.Sprintf("%08x-%02x", d.signature, p.number)
	}
	return ids
}

// newEntryBelow returns the path of an entry that the edit has put below a mount point in the
// root partition, or "". It returns "" too if a partition of the new disk is mounted at or below
// that mount point.
func (d *disk) newEntryBelow(root *Partition, mount string) string {
	dir := findDirectory(root.Root, mount)
	if dir == nil || slices.ContainsFunc(d.partitions, func(p *Partition) bool { return isWithin(p.Mount, mount) }) {
		return ""
	}
	old := findDirectory(root.origin.fs.Root, mount)
	for _, child := range dir.Children() {
		if old == nil || old.Child(child.Name()) == nil {
			return child.Path()
		}
	}
	return ""
}
