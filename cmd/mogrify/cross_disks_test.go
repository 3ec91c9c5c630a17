package main

import (
	"fmt"
	"os"
	"slices"

	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// This file has other tools write the model as a filesystem or as a disk.

func packExt4(c *crossCase) string {
	features := sample.Pick(c.r,
		"extent", "inline_data,ea_inode", "meta_bg,^resize_inode", "^metadata_csum,uninit_bg", "bigalloc",
		"metadata_csum_seed,orphan_file,sparse_super2", "^64bit,^flex_bg",
	)
	return packExt(c, "in.ext4", "ext4", features, "model")
}

func packExt3(c *crossCase) string { return packExt(c, "in.ext3", "ext3", "^dir_index", "model") }
func packExt2(c *crossCase) string { return packExt(c, "in.ext2", "ext2", "ext_attr", "model") }

// packExt has the kernel copy a directory, since mke2fs -d leaves out the root's own attributes.
func packExt(c *crossCase, name, kind, features, dir string) string {
	c.run(nil, "mke2fs", "-q", "-t", kind, "-b", "4096", "-I", "256", "-N", "512", "-O", features, name, "16M")
	const script = `mount -t ext4 -o loop "$1" "$2"; rmdir "$2/lost+found"; cp -a "$3/." "$2"; umount "$2"`
	c.run(nil, "unshare", "--mount", "sh", "-ec", script, "-", name, c.mkdir("packed-"+name), dir)
	return name
}

// fitFAT reduces the model to what FAT can store.
func fitFAT(root *tree.Node) {
	const earliest = 315532800 // 1980, which is also the time of the root
	for _, n := range slices.Collect(root.All()) {
		in := &tree.Inode{Kind: n.Kind, Mode: 0o755, Time: max(n.Time, earliest) &^ 1}
		switch {
		case n == root:
			in.Time = earliest
		case n.Kind == tree.File:
			in.Mode, in.Content = 0o644, n.Content
		case n.Kind != tree.Dir:
			n.Remove()
		}
		n.Inode = in
	}
	root.CountLinks()
}

func packFAT(c *crossCase) string {
	const script = `mkfs.vfat $1 -C in.vfat 34000; TZ=UTC mcopy -s -m -i in.vfat model/* ::`
	c.run(nil, "sh", "-ec", script, "-", sample.Pick(c.r, "-F 12", "-F 16", "-F 32 -s 1", "-S 4096"))
	return "in.vfat"
}

// partition writes in.img, with the root in its first partition. If the output is a disk, the
// second partition has no filesystem, since the test reads back only the output's first partition.
func (c *crossCase) partition() {
	const fstab = "/dev/sda2 /second ext2 defaults\n"
	if !c.out.isDisk() {
		c.write("model/etc/fstab", fstab)
		c.write("model/second/hidden", "under the mount point")
	}
	first := packExt(c, "first.img", "ext4", "extent", "model")
	second := "/dev/null"
	if !c.out.isDisk() {
		sample.Check(c, os.Rename(c.join("model/second/hidden"), c.join("model/second/"+c.newName())))
		second = packExt(c, "second.img", "ext2", "ext_attr", "model/second")
	}
	const script = `truncate -s 34M in.img; sfdisk -q in.img
		dd if="$1" of=in.img bs=1M seek=1 conv=notrunc,sparse; dd if="$2" of=in.img bs=1M seek=17 conv=notrunc,sparse`
	table := fmt.Appendf(nil, "label: %s\n1MiB,16MiB\n17MiB,16MiB\n", sample.Pick(c.r, "dos", "gpt"))
	c.run(table, "sh", "-ec", script, "-", first, second)
}

func packDisk(c *crossCase) string {
	c.partition()
	if c.r.IntN(2) == 0 {
		return "in.img"
	}
	c.run(nil, "zstd", "-q", "in.img")
	return "in.img.zst"
}

func packQcow2(c *crossCase) string {
	c.partition()
	flags := sample.Pick(c.r, "", "-c", "-c -o compression_type=zstd", "-o compat=0.10,cluster_size=4K")
	c.run(nil, "sh", "-ec", "qemu-img convert -f raw -O qcow2 "+flags+" in.img in.qcow2")
	return "in.qcow2"
}
