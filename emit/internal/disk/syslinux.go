package disk

import (
	"context"
	"errors"
	"strings"

	"mogrify/emit/internal/tool"
	"mogrify/transform/tree"
)

// prepareSyslinux returns the code for the MBR, if a partition boots that way.
// As with the Garden Linux builder, a boot partition does if the image has the
// program.
func prepareSyslinux(ctx context.Context, root *tree.Node, partitions []Partition) ([]byte, error) {
	installed, _ := root.Lookup("usr/bin/syslinux", tree.Follow)
	wanted := false
	for i := range partitions {
		p := &partitions[i]
		p.Syslinux = p.Syslinux || installed != nil && p.FS.Syslinux && (p.Mount == "/efi" || strings.HasPrefix(p.Mount, "/boot"))
		wanted = wanted || p.Syslinux
	}
	if !wanted {
		return nil, nil
	}
	if err := tool.Require("syslinux"); err != nil {
		return nil, err
	}
	var content *tree.Content
	for _, path := range []string{"/usr/lib/SYSLINUX/gptmbr.bin", "/usr/lib/syslinux/mbr/gptmbr.bin"} {
		if n, _ := root.Lookup(path, tree.Follow); n != nil && n.Kind == tree.File {
			content = n.Content
			break
		}
		if onHost, err := tree.HostContent(path); err == nil {
			content = onHost
		}
	}
	if content == nil || content.Size > bootCodeSize {
		return nil, errors.New("neither the image nor the host has a gptmbr.bin; install the Debian package syslinux")
	}
	code := make([]byte, bootCodeSize)
	err := content.Read(ctx, code, func([]byte, int64) error { return nil }) // in one piece, which stays there
	return code, err
}
