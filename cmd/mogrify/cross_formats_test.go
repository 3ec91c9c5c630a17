package main

import (
	"math/rand/v2"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mogrify/emit"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// A crossFormat tells [TestFeaturesCross] how to make and how to check one format.
type crossFormat struct {
	name string // its type, without a compression

	// pack writes the model as an input, with another tool if there is one, and returns the input's
	// name. It is nil for a format that cannot be read.
	pack      func(c *crossCase) string
	scanFlags []string
	fit       func(root *tree.Node) // changes the model so that the input holds all of it

	// unpack has the kernel or an outside tool show an output as a directory. It is nil
	// for an output that holds no tree.
	unpack   func(c *crossCase, output string) string
	choices  [][]string // emit gets one random flag from each list
	lines    string     // the manifest lines that the output needs
	verifies bool

	plainNames bool
	dropsXattr func(name string) bool
	// reduce clears the fields of an entry that the format does not store. It returns false if the
	// format does not store the entry at all.
	reduce func(path string, e *sample.Entry) bool
}

func crossFormats() []*crossFormat {
	codecs := []string{"--comp=gzip", "--comp=zstd", "--comp=xz", "--comp=lz4", "--comp=none", ""}
	const disk = "partition mount=/ fs=ext4 size=16M\n"
	all := func(string) bool { return true }
	isACL := func(name string) bool { return strings.HasPrefix(name, "system.") }
	asOnDisk := without("lost+found", "etc", "etc/fstab")
	return []*crossFormat{
		{
			name: "dir", pack: packDir, verifies: true,
			unpack: func(c *crossCase, output string) string { return c.join(output) },
		},
		{name: "tar", pack: packTar, unpack: unpackTar, verifies: true},
		// bsdtar takes a leading backslash for a slash, and does not set the time of the root.
		{
			name: "cpio", pack: packCpio, unpack: unpackCpio, verifies: true, plainNames: true,
			dropsXattr: all, reduce: withoutRootTime,
		},
		{
			name: "squashfs", pack: packSquashfs, unpack: unpackSquashfs, verifies: true, dropsXattr: isACL,
			choices: [][]string{codecs, {"-b4K", "", ""}, {"-Xno-fragments", "-Xtailends", "-Xno-duplicates", "", ""}},
		},
		{
			name: "erofs", pack: packEROFS, unpack: mountOutput, verifies: true,
			choices: [][]string{{"--comp=lz4", "--comp=none", ""}, {"-Xkernel=5.4", "-Xkernel=6.1", ""}},
		},
		{
			name: "oci", pack: packContainer, scanFlags: []string{"--image"}, unpack: unpackContainer, verifies: true,
			dropsXattr: func(name string) bool { return strings.ContainsAny(name, "=%") },
		},
		{name: "ext4", pack: packExt4, unpack: checkAndMount, verifies: true, reduce: without("lost+found")},
		{
			name: "ext3", pack: packExt3, unpack: checkAndMount, verifies: true, reduce: without("lost+found"),
			choices: [][]string{{"-Xsize=min", "-Xfree=10%"}},
		},
		{
			name: "ext2", pack: packExt2, unpack: checkAndMount, verifies: true, reduce: without("lost+found"),
			choices: [][]string{{"-Xsize=min", ""}},
		},
		{
			name: "vfat", pack: packFAT, fit: fitFAT, unpack: unpackFAT, verifies: true, plainNames: true,
			dropsXattr: all, reduce: asInFAT,
		},
		{name: "raw", pack: packDisk, unpack: mountPartition, lines: disk, verifies: true, reduce: asOnDisk},
		{
			name: "qcow2", pack: packQcow2, unpack: unpackQcow2, lines: disk, verifies: true, reduce: asOnDisk,
			choices: [][]string{{"-Xqcow2.comp=gzip", "-Xqcow2.comp=zstd", ""}},
		},
		{name: "verity"}, {name: "roothash"}, {name: "bmap"},
	}
}

func findCrossFormat(kind string) *crossFormat {
	name, _, _ := strings.Cut(kind, ".")
	for _, f := range crossFormats() {
		if f.name == name {
			return f
		}
	}
	return nil
}

// crossTypes returns the types of output that hold a tree.
func crossTypes() []string {
	return slices.DeleteFunc(emit.Types(), func(kind string) bool {
		f := findCrossFormat(kind)
		return f == nil || f.unpack == nil
	})
}

func (f *crossFormat) keepsXattr(name string) bool { return f.dropsXattr == nil || !f.dropsXattr(name) }

func (f *crossFormat) isDisk() bool { return f.lines != "" }

func (f *crossFormat) flags(r *rand.Rand) (flags []string) {
	for _, choices := range f.choices {
		flags = append(flags, strings.Fields(sample.Pick(r, choices...))...)
	}
	return flags
}

func without(paths ...string) func(string, *sample.Entry) bool {
	return func(path string, _ *sample.Entry) bool { return !slices.Contains(paths, path) }
}

func withoutRootTime(path string, e *sample.Entry) bool {
	if path == "." {
		e.Time = 0
	}
	return true
}

func packDir(c *crossCase) string {
	c.run(nil, "cp", "-a", "model", "in")
	return "in/"
}

func packTar(c *crossCase) string {
	name := sample.Pick(c.r, "in.tar", "in.tar.gz")
	c.run(nil, "tar", "-C", "model", "--numeric-owner", "--xattrs", "--xattrs-include=*", "--acls", "-caf", name, ".")
	return name
}

func packCpio(c *crossCase) string {
	c.run(nil, "sh", "-ec", "cd model; find . -print0 | cpio -o0 -H newc --quiet > ../in.cpio")
	return "in.cpio"
}

func packSquashfs(c *crossCase) string {
	flags := sample.Pick(c.r, "", "-comp xz -Xbcj x86", "-comp zstd -b 4K", "-noF",
		"-no-fragments", "-no-duplicates", "-comp lz4 -tailends -b 4K")
	c.run(nil, "mksquashfs",
		append([]string{"model", "in.sqfs", "-quiet", "-no-progress"}, strings.Fields(flags)...)...)
	return "in.sqfs"
}

func packEROFS(c *crossCase) string {
	flags := sample.Pick(c.r, "", "-zlz4", "-zlz4hc -C16384")
	c.run(nil, "mkfs.erofs", append(strings.Fields(flags), "--quiet", "-Eforce-inode-extended", "in.erofs", "model")...)
	return "in.erofs"
}

func packContainer(c *crossCase) string {
	c.run(nil, "mogrify", "emit", "-o", "in.oci", "model")
	return "in.oci"
}

func (c *crossCase) mkdir(name string) string {
	sample.Check(c, os.Mkdir(c.join(name), 0o700))
	return c.join(name)
}

func unpackTar(c *crossCase, output string) string {
	dir := c.mkdir("unpacked")
	c.run(nil, "tar", "-C", dir, "--numeric-owner", "--xattrs", "--xattrs-include=*",
		"--acls", "--delay-directory-restore", "-xpf", output)
	return dir
}

func unpackCpio(c *crossCase, output string) string {
	dir := c.mkdir("unpacked")
	c.run(nil, "bsdtar", "-C", dir, "--numeric-owner", "-xpf", output)
	return dir
}

func unpackSquashfs(c *crossCase, output string) string {
	c.run(nil, "unsquashfs", "-quiet", "-no-progress", "-d", "unpacked", output)
	return c.join("unpacked")
}

func unpackContainer(c *crossCase, output string) string {
	c.run(nil, "tar", "-C", c.mkdir("layout"), "-xf", output)
	c.run(nil, "umoci", "raw", "unpack", "--image", "layout:latest", "unpacked")
	return c.join("unpacked")
}

func mountOutput(c *crossCase, output string) string { return sample.Mount(c.T, c.join(output)) }

func checkAndMount(c *crossCase, output string) string {
	c.run(nil, "e2fsck", "-fn", output)
	return mountOutput(c, output)
}

func mountPartition(c *crossCase, output string) string {
	if program := map[string]string{".gz": "gzip", ".zst": "zstd", ".xz": "xz"}[path.Ext(output)]; program != "" {
		c.run(nil, program, "-dq", output)
	}
	return sample.Mount(c.T, c.join("out.raw"), "-o", "offset=1048576")
}

func unpackQcow2(c *crossCase, output string) string {
	c.run(nil, "qemu-img", "convert", "-f", "qcow2", "-O", "raw", output, "out.raw")
	return mountPartition(c, "out.raw")
}

func unpackFAT(c *crossCase, output string) string {
	dir := c.mkdir("unpacked")
	c.run(nil, "mcopy", "-s", "-i", output, "::/", dir)
	return dir
}

func asInFAT(_ string, e *sample.Entry) bool {
	*e = sample.Entry{Mode: e.Mode & unix.S_IFMT, Sum: e.Sum}
	return e.Mode == unix.S_IFREG || e.Mode == unix.S_IFDIR
}
