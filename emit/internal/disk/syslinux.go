package disk

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"mogrify/emit/internal/tool"
	"mogrify/transform/tree"
)

// prepareSyslinux loads the MBR boot code of syslinux if any partition has syslinux=true. As in the Garden
// Linux builder, a boot partition, such as a FAT at /efi or /boot, gets syslinux=true by default if the image
// contains usr/bin/syslinux. That default does not apply if the partition has syslinux=false or comes from an
// input disk, or if a blob supplies the boot code. The image's copy of the boot code is preferred to the
// host's copy.
func (d *disk) prepareSyslinux(ctx context.Context, root *tree.Node) error {
	installed, _ := root.Lookup("usr/bin/syslinux", tree.Follow)
	bootBlob := slices.IndexFunc(d.blobs, func(b *blob) bool { return b.offset < bootCodeSize })
	wanted := false
	for _, p := range d.partitions {
		if p.Syslinux && bootBlob >= 0 {
			const text = "the blob overlaps the boot code of syslinux=true at %s; drop one of the two, " +
				"as with <transform blob offset=%s$ -> drop>"
			return d.blobs[bootBlob].pos.Errorf(text, p.pos, sizeText(d.blobs[bootBlob].offset))
		}
		isBoot := p.FS.Syslinux && (p.Mount == "/efi" || strings.HasPrefix(p.Mount, "/boot"))
		if !p.Syslinux && p.origin == nil && isBoot && p.line.Get("syslinux") != "false" {
			p.Syslinux = installed != nil && bootBlob < 0
		}
		wanted = wanted || p.Syslinux
	}
	if !wanted {
		return nil
	}
	if err := tool.Require("syslinux"); err != nil {
		return err
	}
	name := "gptmbr.bin"
	if d.isMBR {
		name = "mbr.bin"
	}
	var content *tree.Content
	for _, path := range []string{"/usr/lib/SYSLINUX/" + name, "/usr/lib/syslinux/mbr/" + name} {
		if n, _ := root.Lookup(path, tree.Follow); n != nil && n.Kind == tree.File {
			content = n.Content
			break
		}
		if onHost, err := tree.HostContent(path); err == nil {
			content = onHost
		}
	}
	if content == nil {
		return fmt.Errorf("neither the image nor the host has a %s; install the Debian package syslinux", name)
	}
	if content.Size > bootCodeSize {
		return fmt.Errorf("%s has %d bytes, but an MBR has room for only %d", name, content.Size, bootCodeSize)
	}
	code, err := readAll(ctx, content)
	if err != nil {
		return err
	}
	d.bootCode = make([]byte, bootCodeSize)
	copy(d.bootCode, code)
	return nil
}
