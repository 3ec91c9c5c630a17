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

// pipeToSquashfs measures the scratch room that a tar on a pipe, or a pseudo file's command, takes.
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

// withScratch runs a job once, and samples the room that its temporary files take.
func (b *bench) withScratch(j job) (r result, peak int64) {
	finished := make(chan result)
	go func() { finished <- b.once(j) }()
	for {
		select {
		case r := <-finished:
			return r, peak
		case <-time.After(20 * time.Millisecond):
			peak = max(peak, unnamedRoom())
		}
	}
}

// unnamedRoom returns the bytes of the files without a name that the children of this process hold.
func unnamedRoom() (room int64) {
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
