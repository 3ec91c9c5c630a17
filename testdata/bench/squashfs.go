package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

func (b *bench) mksquashfsJob(source, codec string) job {
	args := []string{"-comp", codec}
	if codec == "none" {
		args = []string{"-noI", "-noD", "-noF", "-noX"}
	}
	args = slices.Concat([]string{b.mksquashfs, source, "peer.sqfs", "-quiet", "-no-progress"}, args)
	return command(args...).writing("peer.sqfs")
}

// fiftyRules compiles the sample actions, and returns the file of their lines.
func (b *bench) fiftyRules() string {
	lines := b.output(exec.Command(b.path("mogrify"), "actions", "testdata/bench/fifty.act"))
	return b.writeText("fifty.p5m", lines)
}

func (b *bench) rules() {
	root := b.debianRoot()
	b.table("Fifty rules on a Debian root, to lz4", "without", "with", "time, relative", "image without", "with")
	r := b.compare(b.emit("our.sqfs", "--comp", "lz4", root), b.emit("our.sqfs", "--comp", "lz4", root, b.fiftyRules()))
	b.row(r[0].String(), r[1].String(), r[1].times(r[0]), megabytes(r[0].size), megabytes(r[1].size))
}

func (b *bench) squashfs() {
	goroot := b.output(exec.Command("go", "env", "GOROOT"))
	b.packTree("A Debian root", b.debianRoot(), true)
	b.packTree("Go's source tree", filepath.Join(goroot, "src"), false)
	b.packToolchain(goroot)
}

// packToolchain measures xz on Go's programs, whose data is more repetitive than that of C programs.
func (b *bench) packToolchain(goroot string) {
	const script = `mkdir -p toolchain/src
cp -R "$1/bin" "$2/compile" "$2/link" toolchain
cp -R "$1/src/net" "$1/src/runtime" "$1/src/crypto" toolchain/src
chmod -R u+w toolchain`
	b.remove("toolchain")
	b.once(command("sh", "-ec", script, "sh", goroot, b.output(exec.Command("go", "env", "GOTOOLDIR"))))
	b.table("Go's programs and some of its source to squashfs",
		"codec", "mksquashfs", "mogrify", "faster by", "mksquashfs's size", "mogrify's")
	r := b.compare(b.mksquashfsJob("toolchain", "xz"), b.emit("our.sqfs", "--comp", "xz", "toolchain"))
	b.row("xz", r[0].String(), r[1].String(), r[0].times(r[1]), megabytes(r[0].size), r[1].larger(r[0]))
	b.remove("toolchain")
}

func (b *bench) packTree(name, dir string, withCache bool) {
	b.table(name+" to squashfs", "codec", "mksquashfs", "mogrify", "faster by",
		"floor: from memory", "mksquashfs's size", "mogrify's")
	// Read the tree once, so that every program finds it in the page cache.
	b.floor("hash", dir)
	var cached [][]string
	for _, codec := range []string{"gzip", "zstd", "xz", "lz4", "none"} {
		r := b.compare(b.mksquashfsJob(dir, codec), b.emit("our.sqfs", "--comp", codec, dir))
		row := func(name string, ours result) {
			b.row(name, r[0].String(), ours.String(), r[0].times(ours),
				duration(b.floor(name, dir)), megabytes(r[0].size), ours.larger(r[0]))
		}
		row(codec, r[1])
		if codec == "gzip" {
			row("gzip-portable", b.once(b.emit("our.sqfs", "--codecs", "portable", dir)))
		}
		if withCache && (codec == "zstd" || codec == "xz") {
			filling, warm := b.coldAndWarm("our.sqfs", "etc/changed", "--comp", codec, dir)
			cached = append(cached, []string{codec, r[0].String(), warm.String(), r[0].times(warm),
				duration(b.floor("hash", dir)), filling.String(), filling.times(r[1])})
		}
	}
	if withCache {
		b.table(name+" with a cache", "codec", "mksquashfs", "one small file changed", "faster by",
			"floor: read and hash", "filling an empty one", "time, relative to none")
	}
	for _, cells := range cached {
		b.row(cells...)
	}
}

// edit works on an image that mksquashfs wrote.
func (b *bench) edit() {
	b.once(b.mksquashfsJob(b.debianRoot(), "zstd"))
	b.check(os.Rename(b.path("peer.sqfs"), b.path("old.sqfs")))
	b.table("A zstd squashfs of a Debian root", "work", "its peer", "mogrify",
		"faster by", "floor", "the peer's size", "mogrify's")
	b.writeText("motd", "welcome\n")
	const script = `unsquashfs -quiet -no-progress -d unpacked old.sqfs; cp motd unpacked/etc/motd; ` +
		`"$1" unpacked peer.sqfs -comp zstd -quiet -no-progress`
	repack := command("sh", "-ec", script, "sh", b.mksquashfs)
	peer := b.once(repack.writing("peer.sqfs"))
	r := b.compare(b.emit("new.sqfs", "old.sqfs", b.writeText("motd.p5m", "file motd path=etc/motd merge=true\n")),
		command("cp", "old.sqfs", "copy").writing("copy"))
	b.row("change one file", "unsquashfs and mksquashfs: "+peer.String(), r[0].String(), peer.times(r[0]),
		"cp: "+duration(r[1].seconds), megabytes(peer.size), r[0].larger(peer))

	sqfs2tar := command("sh", "-c", "exec sqfs2tar old.sqfs > peer.tar").writing("peer.tar")
	r = b.compare(sqfs2tar, b.emit("our.tar", "old.sqfs"), command("cp", "our.tar", "copy").writing("copy"))
	b.row("to a tar", "sqfs2tar: "+r[0].String(), r[1].String(), r[0].times(r[1]),
		"cp: "+duration(r[2].seconds), megabytes(r[0].size), r[1].larger(r[0]))

	differs := func(args ...string) job { return job{stages: [][]string{args}, status: 1} }
	r = b.compare(differs("sqfsdiff", "-a", "old.sqfs", "-b", "new.sqfs"),
		differs(b.path("mogrify"), "diff", "old.sqfs", "new.sqfs"), command("cat", "old.sqfs", "new.sqfs"))
	b.row("compare it with its edit", "sqfsdiff: "+r[0].String(), r[1].String(),
		r[0].times(r[1]), "cat: "+duration(r[2].seconds), "", "")
	b.remove("unpacked", "old.sqfs", "new.sqfs", "peer.tar", "our.tar", "copy")
}
