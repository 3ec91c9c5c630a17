package main

import (
	"archive/tar"
	"bufio"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// debianRoot returns $BENCH_ROOT, or a root that it makes once from the host's mirror.
func (b *bench) debianRoot() string {
	if b.root != "" {
		return b.root
	}
	if given := os.Getenv("BENCH_ROOT"); given != "" {
		root, err := filepath.Abs(given)
		b.check(err)
		b.root = root
		return root
	}
	b.root = b.path("root")
	if _, err := os.Stat(b.root); err != nil {
		fmt.Fprintln(os.Stderr, "bench: making a Debian root with mmdebstrap; BENCH_ROOT names one that you have")
		sources := b.output(exec.Command("apt-get", "indextargets", "--format", "deb $(REPO_URI) $(RELEASE) main"))
		source, _, _ := strings.Cut(sources, "\n")
		arch := b.output(exec.Command("dpkg", "--print-architecture"))
		if fields := strings.Fields(source); len(fields) == 4 {
			b.once(command("mmdebstrap", "--include=linux-image-cloud-"+arch, fields[2], "root.tar", source))
		} else {
			b.check(errors.New("apt names no mirror; run apt-get update, or set BENCH_ROOT"))
		}
		b.once(b.pack("root.tar", "root/"))
		b.remove("root.tar")
	}
	return b.root
}

// pack is "mogrify scan source | mogrify emit -o output args...".
func (b *bench) pack(source, output string, args ...string) job {
	mogrify := b.path("mogrify")
	return job{stages: [][]string{{mogrify, "scan", source}, slices.Concat([]string{mogrify, "emit", "--cache=", "-o", output}, args)}, output: output}
}

func (b *bench) peer(source, codec string) job {
	args := []string{"-comp", codec}
	if codec == "none" {
		args = []string{"-noI", "-noD", "-noF", "-noX"}
	}
	return command(slices.Concat([]string{b.mksquashfs, source, "peer.sqfs", "-quiet", "-no-progress"}, args)...).writing("peer.sqfs")
}

func (b *bench) tar() {
	root := b.debianRoot()
	b.table("A Debian root to a plain tar", "GNU tar", "mogrify", "time, relative")
	r := b.compare(command("tar", "-C", root, "--xattrs", "-cf", "peer.tar", ".").writing("peer.tar"), b.pack(root, "our.tar"))
	b.row(r[0].String(), r[1].String(), r[1].times(r[0]))
	b.remove("peer.tar")
	b.remove("our.tar")
}

func (b *bench) squashfs() {
	goroot := b.output(exec.Command("go", "env", "GOROOT"))
	for _, tree := range [][2]string{{"A Debian root", b.debianRoot()}, {"Go's source tree", filepath.Join(goroot, "src")}} {
		b.table(tree[0]+" to squashfs", "codec", "mksquashfs", "gensquashfs", "mogrify", "faster by", "floor: the compressor", "mksquashfs's size", "gensquashfs's", "mogrify's")
		dir := tree[1]
		b.floor("hash", dir) // so that all find it in the page cache
		for _, codec := range []string{"gzip", "zstd", "xz", "lz4", "none"} {
			names, jobs := []string{codec}, []job{b.peer(dir, codec), b.pack(dir, "our.sqfs", "--comp", codec)}
			if codec == "gzip" {
				names, jobs = append(names, "gzip-portable"), append(jobs, b.pack(dir, "our.sqfs", "--codecs", "portable"))
			}
			r := b.compare(jobs...)
			genTime, genSize, floor := "", "", ""
			if codec != "none" {
				gen := b.once(command("gensquashfs", "--quiet", "--keep-time", "--compressor", codec, "--pack-dir", dir, "peer.sqfs").writing("peer.sqfs"))
				genTime, genSize = gen.String(), megabytes(gen.size)
			}
			for i, name := range names {
				if codec != "none" {
					floor = duration(b.floor(name, dir))
				}
				ours := r[i+1]
				b.row(name, r[0].String(), genTime, ours.String(), r[0].times(ours), floor,
					megabytes(r[0].size), genSize, fmt.Sprintf("%+.2f%%", 100*(float64(ours.size)/float64(r[0].size)-1)))
			}
		}
	}
}

// fiftyRules compiles the sample actions, and returns the file of their lines.
func (b *bench) fiftyRules() string {
	lines := b.output(exec.Command(b.path("mogrify"), "actions", "testdata/bench/fifty.act"))
	b.check(os.WriteFile(b.path("fifty.p5m"), []byte(lines), 0o666))
	return "fifty.p5m"
}

func (b *bench) rules() {
	root := b.debianRoot()
	b.table("Fifty rules on a Debian root, to lz4", "without", "with", "time, relative", "image without", "with")
	r := b.compare(b.pack(root, "our.sqfs", "--comp", "lz4"), b.pack(root, "our.sqfs", "--comp", "lz4", "-", b.fiftyRules()))
	b.row(r[0].String(), r[1].String(), r[1].times(r[0]), megabytes(r[0].size), megabytes(r[1].size))
}

func (b *bench) cache() {
	root := b.debianRoot()
	b.table("A Debian root with a cache", "codec", "mksquashfs", "one small file changed", "faster by", "floor: read and hash", "no cache", "filling an empty one", "time, relative")
	for _, codec := range []string{"zstd", "xz"} {
		filling := b.pack(root, "our.sqfs", "--comp", codec, "--cache", "cache")
		filling.before = func() { b.remove("cache") }
		cold := b.compare(b.peer(root, codec), b.pack(root, "our.sqfs", "--comp", codec), filling)

		// Each run has a file of a new size, early in the image.
		b.check(os.WriteFile(b.path("change.p5m"), []byte("file changed path=etc/changed\n"), 0o666))
		warm, text := b.pack(root, "our.sqfs", "--comp", codec, "--cache", "cache", "-", "change.p5m"), ""
		warm.before = func() {
			text += strings.Repeat(time.Now().String(), 50)
			b.check(os.WriteFile(b.path("changed"), []byte(text), 0o666))
		}
		w := b.compare(warm)[0]
		b.row(codec, cold[0].String(), w.String(), cold[0].times(w), duration(b.floor("hash", root)), cold[1].String(), cold[2].String(), cold[2].times(cold[1]))
	}
	b.remove("cache")
}

func (b *bench) scale() {
	b.table("A tar of tiny files, with fifty rules, to gzip squashfs", "entries", "mogrify", "time, relative", "floor: read and hash", "floor: GNU tar lists it")
	var first result
	for _, entries := range []int{100_000, 1_000_000} {
		b.check(os.MkdirAll(b.path("many"), 0o777))
		b.check(writeMany(b.path("many/many.tar"), entries))
		r := b.compare(b.pack("many/many.tar", "our.sqfs", "-", b.fiftyRules()), command("tar", "-tf", "many/many.tar"))
		if first == (result{}) {
			first = r[0]
		}
		b.row(fmt.Sprint(entries), r[0].String(), r[0].times(first), duration(b.floor("hash", b.path("many"))), duration(r[1].seconds))
	}
	b.remove("many")
}

// writeMany writes a tar with a hundred entries in each directory.
func writeMany(path string, entries int) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	buffered := bufio.NewWriter(f)
	w := tar.NewWriter(buffered)
	for i := 0; i < entries && err == nil; i++ {
		h := &tar.Header{Name: fmt.Sprintf("usr/lib/part-%02d/module-%02d/", i/10000, i/100%100), Mode: 0o755, ModTime: time.Unix(1700000000+int64(i/1000), 0)}
		var content []byte
		if i%100 > 0 {
			content = fmt.Appendf(nil, "this is the file number %d\n", i)
			h.Name, h.Mode, h.Size = fmt.Sprintf("%sfile-%02d.%s", h.Name, i%100, []string{"c", "h", "so", "txt"}[i%4]), 0o644, int64(len(content))
		}
		if err = w.WriteHeader(h); err == nil {
			_, err = w.Write(content)
		}
	}
	return errors.Join(err, w.Close(), buffered.Flush(), f.Close())
}
