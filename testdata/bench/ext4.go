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
	mke2fs, _ := exec.LookPath("mke2fs")
	mke2fs = cmp.Or(mke2fs, "/sbin/mke2fs")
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
		peer := command(mke2fs, "-q", "-t", "ext4", "-T", "default", "-b", "4096", "-d", tree.dir, "peer.ext4", tree.size)
		ours := command(b.path("mogrify"), "emit", "-X", "size="+tree.size, "-o", "our.ext4", tree.dir)
		r := b.compare(peer.writing("peer.ext4"), ours.writing("our.ext4"), command(b.path("mogrify"), "scan", tree.dir))
		b.row(tree.name, r[0].String(), r[1].String(), r[0].times(r[1]), duration(r[2].seconds))
	}
	b.remove("wide", "path", "deep", "peer.ext4", "our.ext4")
}

// makeFiles makes count small files in dir.
func (b *bench) makeFiles(dir string, count int, pathOf func(i int) string) {
	for i := range count {
		path := filepath.Join(b.path(dir), pathOf(i))
		b.check(os.MkdirAll(filepath.Dir(path), 0o777))
		b.check(os.WriteFile(path, fmt.Appendf(nil, "this is the file number %d\n", i), 0o666))
	}
}
