package main

// flashing measures the outputs that are made from a finished image.
func (b *bench) flashing() {
	root := b.debianRoot()
	layout := b.writeText("layout.p5m", "partition mount=/ fs=ext4 size=1G\n")
	convert := command("qemu-img", "convert", "-c", "-f", "raw", "-O", "qcow2", "peer.ext4", "peer.qcow2")
	format := command(systemTool("veritysetup"), "format", "peer.ext4", "peer.verity")
	hashed := b.emit("our.verity", "-o", "our.ext4", "-X", "size=1G", root)
	hashed.before = func() { b.remove("our.ext4") }

	b.table("A Debian root to ext4, and on", "output", "peer", "peer's time", "mogrify", "faster by", "larger by")
	for _, work := range []struct {
		name, peer   string
		second, ours job
	}{
		{
			"qcow2 with gzip", "`mke2fs -d`, then `qemu-img convert -c`", convert.writing("peer.qcow2"),
			b.emit("our.qcow2", "-X", "qcow2.comp=gzip", root, layout),
		},
		{"ext4 with verity", "`mke2fs -d`, then `veritysetup format`", format.writing("peer.verity"), hashed},
	} {
		r := b.compare(mke2fs(root, "1G").followedBy(work.second), work.ours)
		b.row(work.name, work.peer, r[0].String(), r[1].String(), r[0].times(r[1]), r[1].larger(r[0]))
	}
	b.remove(layout, "peer.ext4", "peer.qcow2", "peer.verity", "our.ext4", "our.qcow2", "our.verity")
}
