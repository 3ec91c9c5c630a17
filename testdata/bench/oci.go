package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

func (b *bench) oci() {
	b.ociWrite()
	b.ociWarmBase()
	b.ociReuse()
	b.remove("peer", "bundle", "base.oci", "our.oci", "copy.oci", "base-cache")
}

// umoci runs fixed shell lines, in which $1 is arg and $2 is --rootless if that
// is needed.
func umoci(arg string, lines ...string) job {
	rootless := ""
	if os.Geteuid() != 0 {
		rootless = "--rootless"
	}
	return command("sh", "-ec", strings.Join(lines, "\n"), "sh", arg, rootless)
}

func (b *bench) ociWrite() {
	root := b.debianRoot()
	b.table("A Debian root as a container image", "work", "umoci", "mogrify",
		"faster by", "floor", "umoci's size", "mogrify's")
	insert := umoci(root, "umoci init --layout peer", "umoci new --image peer:base",
		`umoci insert $2 --image peer:base "$1" /`).writing("peer")
	r := b.compare(insert, b.emit("base.oci", root))
	peerSize := totalSize(b.layers("oci:peer:base"))
	b.row("write it", r[0].String(), r[1].String(), r[0].times(r[1]), "read and hash: "+duration(b.floor("hash", root)),
		megabytes(peerSize), megabytes(totalSize(b.layers("oci-archive:base.oci"))))

	b.writeText("app", "the application\n")
	repack := umoci("app", "umoci unpack $2 --image peer:base bundle", `cp "$1" bundle/rootfs/app`,
		"umoci repack --image peer:app bundle").writing("bundle")
	layer := "blobs/" + strings.Replace(b.layers("oci-archive:base.oci")[0].Digest, ":", "/", 1)
	inflate := job{stages: [][]string{{"tar", "-xOf", "base.oci", layer}, {"pigz", "-t"}}}
	b.writeText("app.p5m", "file app path=app\n")
	r = b.compare(repack, b.addToBase(), inflate)
	_, scratch := b.withScratch(b.addToBase())
	b.row("add one file as a layer, with "+megabytes(scratch)+" of scratch room",
		r[0].String(), r[1].String(), r[0].times(r[1]),
		"pigz -t: "+duration(r[2].seconds),
		megabytes(totalSize(b.layers("oci:peer:app"))), megabytes(totalSize(b.layers("oci-archive:our.oci"))))
}

func (b *bench) addToBase(flags ...string) job {
	return b.emit("our.oci", append(flags, "--base", "base.oci", "app.p5m")...)
}

// ociWarmBase needs the files that ociWrite leaves.
func (b *bench) ociWarmBase() {
	b.table("One file on that base, with a warm cache", "work", "cp of the base", "mogrify", "times as long", "floor")
	warm := b.addToBase("--cache", "base-cache")
	b.once(warm)
	r := b.compare(command("cp", "--reflink=never", "base.oci", "copy.oci").writing("copy.oci"), warm)
	b.row("add one file as a layer", r[0].String(), r[1].String(), r[1].times(r[0]),
		"read and hash: "+duration(b.floor("hash", b.path("base.oci"))))
}

// ociReuse measures how many layers a later build reuses. It simulates that build by giving every
// directory a new time, which changes the last layer. To simulate an upgrade, the files of a
// package get new times too.
func (b *bench) ociReuse() {
	root := b.debianRoot()
	b.table("A Debian root in 32 layers, built again", "change", "layers reused", "bytes reused")
	build := func(transforms string) []blob {
		b.once(b.emit("our.oci", "--layers", "32", root, b.writeText("change.mog", transforms)))
		return b.layers("oci-archive:our.oci")
	}
	const later = "set timestamp 20400101T000000Z"
	whole := build("")
	for _, c := range []struct{ name, pkg, operation string }{
		{"sed is added", "sed", "drop"}, {"sed is upgraded", "sed", later}, {"libc6 is upgraded", "libc6", later},
	} {
		transforms := "<transform dir -> " + later + ">\n"
		for _, path := range b.packageFiles(root, c.pkg) {
			transforms += fmt.Sprintf("<transform file path=(usr/)?%s$ -> %s>\n",
				strings.ReplaceAll(path, "+", `\+`), c.operation)
		}
		other := build(transforms)
		reused := slices.DeleteFunc(slices.Clone(whole), func(l blob) bool { return !slices.Contains(other, l) })
		b.row(c.name, fmt.Sprintf("%d of %d", len(reused), len(whole)),
			fmt.Sprintf("%.0f%%", 100*float64(totalSize(reused))/float64(totalSize(whole))))
	}
}

func (b *bench) packageFiles(root, name string) (paths []string) {
	query := exec.Command("dpkg-query", "--admindir", filepath.Join(root, "var/lib/dpkg"), "-L", name)
	for line := range strings.Lines(b.output(query)) {
		if path, ok := strings.CutPrefix(strings.TrimSpace(line), "/"); ok && path != "." {
			paths = append(paths, path)
		}
	}
	return paths
}

type blob struct {
	Digest string
	Size   int64
}

// layers returns the layers of an image, as skopeo lists them. After an error it returns one empty
// blob.
func (b *bench) layers(image string) []blob {
	var manifest struct{ Layers []blob }
	cmd := exec.Command("skopeo", "inspect", "--raw", image)
	cmd.Dir = b.dir
	b.check(json.Unmarshal([]byte(b.output(cmd)), &manifest))
	if b.err != nil {
		return []blob{{}}
	}
	return manifest.Layers
}

func totalSize(layers []blob) (size int64) {
	for _, l := range layers {
		size += l.Size
	}
	return size
}
