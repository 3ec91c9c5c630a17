package main

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strings"
)

var erofsRows = []struct{ ours, peer string }{
	{"--comp zstd --level 3 -b 128K", "-zzstd,3 -C131072 -Efragments"},
	{"--comp zstd --level 12 -b 4K", "-zzstd,12"},
	{"--comp lz4 -b 64K", "-zlz4hc -C65536 -Efragments"},
	{"--comp xz --level 6 -b 1M", "-zlzma,6 -C1048576 -Efragments"},
}

func (b *bench) erofs() {
	mkfs := os.Getenv("MKFS_EROFS")
	if mkfs == "" {
		fmt.Fprintln(os.Stderr, "bench: EROFS is left out, since MKFS_EROFS names no mkfs.erofs 1.9")
		return
	}
	root := b.debianRoot()
	// Read the tree once, so that both programs find it in the page cache.
	b.floor("hash", root)
	b.listFiles(root)
	b.table("A Debian root to EROFS", "options", "mkfs.erofs", "mogrify", "faster by",
		"floor: read and hash", "mkfs.erofs's size", "mogrify's")
	var reads [][]string
	var last []result
	for _, row := range erofsRows {
		workers := fmt.Sprint("--workers=", runtime.GOMAXPROCS(0))
		peer := slices.Concat([]string{mkfs, "--quiet", workers},
			strings.Fields(row.peer), []string{"peer.erofs", root})
		last = b.compare(command(peer...).writing("peer.erofs"),
			b.emit("our.erofs", append(strings.Fields(row.ours), root)...))
		b.erofsRow("`"+row.ours+"`", last[0], last[1])
		if os.Geteuid() == 0 {
			reads = append(reads,
				slices.Concat([]string{"`" + row.ours + "`"}, b.readBoth("all.list"), b.readBoth("sample.list")))
		}
	}
	_, warm := b.coldAndWarm("our.erofs", "etc/changed",
		append(strings.Fields(erofsRows[len(erofsRows)-1].ours), root)...)
	b.erofsRow("the last, warm, after one file has changed", last[0], warm)

	if reads != nil {
		b.table("Reading those images through the kernel", "options",
			"every file: mkfs.erofs's", "mogrify's", "time, relative",
			fmt.Sprint(sampleSize, " at random: mkfs.erofs's"), "mogrify's", "time, relative")
	}
	for _, cells := range reads {
		b.row(cells...)
	}
	b.remove("peer.erofs", "our.erofs", "all.list", "sample.list")
}

func (b *bench) erofsRow(name string, peer, ours result) {
	b.row(name, peer.String(), ours.String(), peer.times(ours),
		duration(b.floor("hash", b.debianRoot())), megabytes(peer.size), ours.larger(peer))
}

const sampleSize = 300

// listFiles writes the paths of all files in order to all.list, and a random sample to sample.list.
func (b *bench) listFiles(root string) {
	var paths []string
	b.check(fs.WalkDir(os.DirFS(root), ".", func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			paths = append(paths, "./"+path+"\x00")
		}
		return err
	}))
	b.writeText("all.list", strings.Join(paths, ""))
	rand.New(rand.NewPCG(1, 0)).Shuffle(len(paths), func(i, j int) { paths[i], paths[j] = paths[j], paths[i] })
	b.writeText("sample.list", strings.Join(paths[:min(sampleSize, len(paths))], ""))
}

// readBoth times reading the listed files from both images. Each run mounts its image again, so the
// kernel has no decompressed data cached.
func (b *bench) readBoth(list string) []string {
	b.check(os.MkdirAll(b.path("mnt"), 0o777))
	var jobs []job
	for _, image := range []string{"peer.erofs", "our.erofs"} {
		j := command("unshare", "--mount", "sh", "-ec",
			`mount -t erofs -o loop,ro "$1" mnt; cd mnt; xargs -0 cat`, "sh", image)
		j.stdin = b.path(list)
		jobs = append(jobs, j)
	}
	r := b.compare(jobs...)
	return []string{duration(r[0].seconds), duration(r[1].seconds), r[1].times(r[0])}
}
