package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// pipeToSquashfs measures the temporary space that is needed for a tar that comes from a pipe, or
// from the command of a pseudo file.
func (b *bench) pipeToSquashfs(tar string) {
	b.table("A tar on a pipe to squashfs", "work", "squashfs-tools", "mogrify", "faster by",
		"its scratch room", "mogrify's", "mogrify's image", "scratch room to image")
	row := func(name string, jobOf func(program ...string) job, peer, ours []string) {
		theirs, theirRoom := b.withScratch(jobOf(peer...))
		r, room := b.withScratch(jobOf(ours...))
		b.row(name, theirs.String(), r.String(), theirs.times(r), megabytes(theirRoom), megabytes(room),
			megabytes(r.size), fmt.Sprintf("%.2f×", float64(room)/float64(r.size)))
	}
	sqfstar := []string{cmp.Or(os.Getenv("SQFSTAR"), "sqfstar")}
	for _, codec := range []string{"lz4", "gzip", "zstd", "xz"} {
		row("sqfstar, "+codec, func(program ...string) job {
			call := slices.Concat(program, []string{"-quiet", "-no-progress", "-comp", codec, "piped.sqfs"})
			return job{stages: [][]string{{"cat", tar}, call}, output: "piped.sqfs"}
		}, sqfstar, []string{b.path("mogrify"), "sqfstar"})
	}
	b.check(os.MkdirAll(b.path("nothing"), 0o777))
	row("that tar from a pseudo `f` command, lz4", func(program ...string) job {
		options := []string{"-quiet", "-no-progress", "-comp", "lz4", "-p", "tar f 644 0 0 cat " + tar}
		return command(slices.Concat(program, []string{"nothing", "piped.sqfs"}, options)...).writing("piped.sqfs")
	}, []string{b.mksquashfs}, []string{b.path("mogrify"), "mksquashfs"})
	b.remove("piped.sqfs", "nothing")
}

// withScratch runs a job once, and also returns the sampled peak size of its temporary files.
func (b *bench) withScratch(j job) (r result, peak int64) {
	finished := make(chan result)
	go func() { finished <- b.once(j) }()
	for {
		select {
		case r := <-finished:
			return r, peak
		case <-time.After(20 * time.Millisecond):
			peak = max(peak, unlinkedBytes())
		}
	}
}

// unlinkedBytes returns the disk space of the unlinked files that this process's children have
// open.
func unlinkedBytes() (room int64) {
	lists, _ := filepath.Glob("/proc/self/task/*/children")
	for _, list := range lists {
		children, _ := os.ReadFile(list) // A thread or a process that has ended holds nothing.
		for pid := range strings.FieldsSeq(string(children)) {
			descriptors, _ := filepath.Glob("/proc/" + pid + "/fd/*")
			for _, descriptor := range descriptors {
				var stat syscall.Stat_t
				if syscall.Stat(descriptor, &stat) == nil && stat.Nlink == 0 {
					room += stat.Blocks * 512
				}
			}
		}
	}
	return room
}
