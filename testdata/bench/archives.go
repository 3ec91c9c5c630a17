package main

import (
	"archive/tar"
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"
)

func (b *bench) tar() {
	root := b.debianRoot()
	b.table("A Debian root to a tar", "output", "GNU tar", "mogrify", "faster by",
		"floor: read and hash", "GNU tar's size", "mogrify's")
	for _, row := range []struct{ name, file, program string }{
		{"plain", "our.tar", ""},
		{"gzip, through pigz", "our.tar.gz", "pigz"},
	} {
		peer := []string{"tar", "-C", root, "--xattrs", "-cf", "peer.tar", "."}
		if row.program != "" {
			peer = append(peer, "-I", row.program)
		}
		r := b.compare(command(peer...).writing("peer.tar"), b.emit(row.file, root))
		b.row(row.name, r[0].String(), r[1].String(), r[0].times(r[1]),
			duration(b.floor("hash", root)), megabytes(r[0].size), r[1].larger(r[0]))
	}

	b.table("A tar to squashfs", "input", "tar2sqfs", "mogrify", "faster by", "floor", "tar2sqfs's size", "mogrify's")
	convert := func(name, input, codec string, floor ...string) {
		peer := command("tar2sqfs", "--quiet", "--compressor", codec, "peer.sqfs").writing("peer.sqfs")
		peer.stdin = b.path(input)
		r := b.compare(peer, b.emit("our.sqfs", "--comp", codec, input), command(append(floor, input)...))
		b.row(name, r[0].String(), r[1].String(), r[0].times(r[1]),
			strings.Join(floor, " ")+": "+duration(r[2].seconds), megabytes(r[0].size), r[1].larger(r[0]))
	}
	convert("that .tar.gz, to lz4", "peer.tar", "lz4", "pigz", "-t")
	b.check(writeTinyFilesTar(b.path("many.tar"), 1_000_000))
	convert("a million tiny files, to gzip", "many.tar", "gzip", "tar", "-tf")
	b.pipeToSquashfs("our.tar")
	b.remove("peer.tar", "our.tar", "our.tar.gz", "many.tar")
}

func (b *bench) streams() {
	root := b.debianRoot()
	b.table("A Debian root to a compressed stream", "output", "a cold cache",
		"warm, with a file added at the start", "faster by", "floor: read and hash")
	for _, row := range [][2]string{{".cpio.xz", "6"}, {".tar.zst", "19"}, {".oci", "12"}} {
		cold, warm := b.coldAndWarm("our"+row[0], "0", "--level", row[1], root)
		b.row("`"+row[0]+"`, level "+row[1], cold.String(), warm.String(),
			cold.times(warm), duration(b.floor("hash", root)))
		b.remove("our" + row[0])
	}
}

// writeTinyFilesTar writes a tar with a hundred entries in each directory.
func writeTinyFilesTar(path string, entries int) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	buffered := bufio.NewWriter(f)
	w := tar.NewWriter(buffered)
	for i := 0; i < entries && err == nil; i++ {
		h := &tar.Header{
			Name:    fmt.Sprintf("usr/lib/part-%02d/module-%02d/", i/10000, i/100%100),
			Mode:    0o755,
			ModTime: time.Unix(1700000000+int64(i/1000), 0),
		}
		var content []byte
		if i%100 > 0 {
			content = fmt.Appendf(nil, "this is the file number %d\n", i)
			h.Name += fmt.Sprintf("file-%02d.%s", i%100, []string{"c", "h", "so", "txt"}[i%4])
			h.Mode = 0o644
			h.Size = int64(len(content))
		}
		if err = w.WriteHeader(h); err == nil {
			_, err = w.Write(content)
		}
	}
	return errors.Join(err, w.Close(), buffered.Flush(), f.Close())
}
