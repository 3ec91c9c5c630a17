package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

func (b *bench) ext4() {
	b.makeFiles("wide", 10_000, func(i int) string { return fmt.Sprintf("file-%05d", i) })
	b.makeFiles("path", 1, func(int) string { return strings.Repeat("d/", 600) + "file" })
	b.makeFiles("deep", 600, func(i int) string { return strings.Repeat("d/", i+1) + "file" })

	b.table("A tree to ext4", "tree", "mke2fs -d", "mogrify", "faster by", "floor: the scan")
	for _, tree := range []struct{ name, dir, size string }{
		{"a Debian root", b.debianRoot(), "1G"},
		{"10,000 files in one directory", b.path("wide"), "256M"},
		{"a path 600 deep", b.path("path"), "64M"},
		{"the same, with a file at each level", b.path("deep"), "64M"},
	} {
		ours := command(b.path("mogrify"), "emit", "-X", "size="+tree.size, "-o", "our.ext4", tree.dir)
		r := b.compare(mke2fs(tree.dir, tree.size), ours.writing("our.ext4"),
			command(b.path("mogrify"), "scan", tree.dir))
		b.row(tree.name, r[0].String(), r[1].String(), r[0].times(r[1]), duration(r[2].seconds))
	}
	b.remove("wide", "path", "deep")
	b.ext4LargeDirectory()
	b.ext4LeastSize()
	b.remove("peer.ext4", "our.ext4")
}

// ext4LargeDirectory has no peer, since the time of mke2fs grows with the square of the files.
func (b *bench) ext4LargeDirectory() {
	b.table("One large directory to ext4", "files", "mogrify", "for each file")
	for _, count := range []int{25_000, 100_000, 400_000} {
		b.makeFiles("wide", count, func(i int) string { return fmt.Sprintf("file-%06d", i) })
		write := b.emit("our.ext4", "wide")
		// A virtual machine may reclaim idle pages, and the row would then measure its disk.
		write.before = func() { b.floor("hash", b.path("wide")) }
		r := b.compare(write)[0]
		b.row(fmt.Sprintf("%d,000", count/1000), r.String(), fmt.Sprintf("%.1f µs", r.seconds*1e6/float64(count)))
	}
	b.remove("wide")
}

func (b *bench) ext4LeastSize() {
	b.table("The least ext4", "tree", "mke2fs -d, then resize2fs -M",
		"mogrify -X size=min", "larger by", "mogrify's time")
	b.once(mke2fs(b.debianRoot(), "1G"))
	b.once(command(systemTool("resize2fs"), "-M", "peer.ext4"))
	var peer result
	if info, err := os.Stat(b.path("peer.ext4")); err == nil { // resize2fs has cut the file short
		peer.size = info.Size()
	}
	ours := b.compare(b.emit("our.ext4", "-X", "size=min", b.debianRoot()))[0]
	b.row("a Debian root", megabytes(peer.size), megabytes(ours.size), ours.larger(peer), ours.String())
}

// diskRead measures filesystems and disks as inputs.
func (b *bench) diskRead() {
	name := b.writeText("hostname", "gadget\n")
	edit := b.writeText("edit.p5m", "file hostname path=etc/hostname merge=true\n")
	b.ext4Reading(edit)
	b.largeDisk(edit)
	b.remove("peer.ext4", "our.ext4", "our.tar", name, edit)
}

func (b *bench) ext4Reading(edit string) {
	b.table("An ext4 of a Debian root as the input", "work", "peer", "peer's time", "mogrify", "faster by")
	b.once(mke2fs(b.debianRoot(), "600M"))

	dump := command(systemTool("debugfs"), "-R", "rdump / dumped", "peer.ext4")
	unpack := dump.followedBy(command("tar", "-C", "dumped", "-cf", "peer.tar", ".").writing("peer.tar"))
	unpack.before = func() {
		b.remove("dumped")
		b.check(os.Mkdir(b.path("dumped"), 0o755))
	}
	r := b.compare(unpack, b.emit("our.tar", "peer.ext4"))
	b.row("to a tar", "`debugfs rdump`, then tar", r[0].String(), r[1].String(), r[0].times(r[1]))

	plainCopy := command("cp", "--reflink=never", "peer.ext4", "copy.ext4").writing("copy.ext4")
	r = b.compare(plainCopy, b.emit("our.ext4", "peer.ext4", edit))
	b.row("change one file", "`cp` of the image", r[0].String(), r[1].String(), r[0].times(r[1]))
	b.remove("dumped", "peer.tar", "copy.ext4")
}

// largeDisk has no peer. The two disks hold the same files, so they should take about as long.
func (b *bench) largeDisk(edit string) {
	b.table("A disk of a Debian root as the input", "work", "600 MB", "100 GB", "longer by")
	b.makeDisk("small.img", 600)
	b.makeDisk("large.img", 100<<10)
	for _, work := range []struct {
		name, output string
		edits        []string
	}{
		{"to a tar", "our.tar", nil},
		{"change one file", "our.img", []string{edit}},
		{"copy", "our.img", nil},
	} {
		from := func(disk string) job { return b.emit(work.output, append([]string{disk}, work.edits...)...) }
		r := b.compare(from("small.img"), from("large.img"))
		b.row(work.name, r[0].String(), r[1].String(), r[1].times(r[0]))
	}
	b.remove("small.img", "large.img", "our.img")
}

// makeDisk uses sfdisk and mke2fs to write a sparse disk with one partition of the given size.
func (b *bench) makeDisk(name string, mebibytes int) {
	const script = `truncate -s $(($2 + 2))M "$1"; printf 'label: gpt\n1MiB,%dMiB\n' "$2" | "$4" -q "$1"
		"$5" -q -t ext4 -T default -b 4096 -E offset=1048576 -d "$3" "$1" "$2M"`
	args := []string{name, fmt.Sprint(mebibytes), b.debianRoot(), systemTool("sfdisk"), systemTool("mke2fs")}
	b.once(command(append([]string{"sh", "-ec", script, "-"}, args...)...).writing(name))
}

func mke2fs(dir, size string) job {
	args := []string{systemTool("mke2fs"), "-q", "-t", "ext4", "-T", "default", "-b", "4096",
		"-d", dir, "peer.ext4", size}
	return command(args...).writing("peer.ext4")
}

// systemTool finds a program that may not be on an ordinary user's PATH.
func systemTool(name string) string {
	path, _ := exec.LookPath(name)
	return cmp.Or(path, "/sbin/"+name)
}

// makeFiles makes count small files in dir.
func (b *bench) makeFiles(dir string, count int, pathOf func(i int) string) {
	for i := range count {
		path := filepath.Join(b.path(dir), pathOf(i))
		b.check(os.MkdirAll(filepath.Dir(path), 0o777))
		b.check(os.WriteFile(path, fmt.Appendf(nil, "this is the file number %d\n", i), 0o666))
	}
}
