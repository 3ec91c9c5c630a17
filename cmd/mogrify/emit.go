package main

import (
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"mogrify/emit"
	"mogrify/mogrify"
)

func emitCommand() command {
	return command{
		name:    "emit",
		usage:   "-o OUT [-o OUT]... [OPTION]... [FILE...]",
		summary: "write the lines as images",
		about: `Resolves the lines, and writes each OUT. The type of an image comes from its
name: .sqfs or .squashfs; .erofs; .tar or .cpio, plain or with .gz, .zst or .xz
(and .cpio.lz4); .ext4, .ext3, .ext2 or .vfat; .raw or .img for a partitioned
disk; a trailing / for a directory; .release, .manifest, .sbom and
.requirements; or the extension of an artifact line. The OUT - is standard
output, and is a tar unless -t says otherwise.

The disk is also written as .qcow2, and as .raw or .img with .gz, .zst or .xz.
One run builds it once for all of these. A .bmap is bmaptool's map of the run's
disk, or else of its one filesystem image. A .verity is the dm-verity hash tree
of that filesystem image. A .roothash is the root hash of that image, or of a
disk's partitions that have verity=true.

An OUT that ends in .oci is a container image, and -t oci -o DIR/ is one as a
layout. The lines "set name=oci.entrypoint value=..." and their like configure
it, and the attribute oci.layer puts an entry in a layer of its own.

A FILE may be a directory or an image, and then stands for its scan. From one
squashfs to another, the blocks that stay are copied as they are.

No output appears until all are written. Owners, devices and xattrs need no
root, and the same lines and payloads give the same bytes.`,
		tables: func() []table { return append([]table{{"Settings for -X", emit.Tunings()}}, environment()...) },
		examples: []example{
			{"Write two images of a directory", "mogrify emit --all-root -o root.sqfs -o root.tar.zst rootfs"},
			{"Edit an image, and copy the blocks that stay", "mogrify emit -o new.sqfs old.sqfs site.mog"},
			{"Add a layer to a container image", "mogrify emit --base debian.oci -o app.oci app.p5m"},
			{"Rebuild quickly after a small change", "mogrify emit --comp xz --cache ~/.cache/mogrify -o root.sqfs root.p5m"},
			{"Let make know the includes and payloads", "mogrify emit -D ARCH=amd64 -d proto -M initrd.d -o initrd.cpio.gz initrd.p5m"},
		},
		setup: func(flags *pflag.FlagSet) runner {
			f := new(emitFlags)
			o := &f.emit
			flags.StringArrayVarP(&f.paths, "output", "o", nil, "write the image `OUT`")
			flags.Var(single{&f.options.BuildDir}, "all", "write every artifact of the features, as `DIR`/CNAME-COMMIT.EXT")
			flags.StringArrayVarP(&f.types, "type", "t", nil, "the `TYPE` of an OUT whose name tells none, or one for each OUT: "+strings.Join(emit.Types(), ", "))
			offer(flags, "type", emit.Types()...)
			flags.StringVar(&o.Compression, "comp", "", "compress with `CODEC`: gzip (default for squashfs), lz4 (for EROFS), zstd, xz, lzo or none")
			offer(flags, "comp", "gzip", "zstd", "xz", "lz4", "lzo", "none")
			flags.Var(positive{&o.Level}, "level", "the level `N` of the compression (default: the codec's)")
			flags.VarP(positive{&o.Jobs}, "jobs", "j", "compress on `N` cores (default: all)")
			flags.Var(memory{&o.Memory, &o.MemoryPercent}, "memory",
				"use fewer cores to stay within `SIZE`, such as 512M or 25% "+
					"(default: 75% of the cgroup's limit, and at most 50% of the machine's memory)")
			flags.StringVar(&f.codecs, "codecs", "auto", "`WHICH` compressors: auto, the system's if they are there, or portable, Go's")
			offer(flags, "codecs", "auto", "portable")
			flags.StringArrayVarP(&o.Tuning, "tune", "X", nil, "a `SETTING` from the table below")
			offer(flags, "tune", tuningWords()...)
			flags.Var(fileName{&f.options.Base}, "base", "start from the container image `IMAGE`, and keep its layers as they are")
			flags.Var(positive{&o.Layers}, "layers", "spread a Debian root over at most `N` layers of a container image, by package")
			flags.BoolVar(&o.Replace, "replace", false, "let an output replace a directory that has files, or an input")
			flags.BoolVar(&o.Verify, "verify", false, "read each image back and compare it with the tree, before it appears")
			flags.BoolVar(&o.Recompress, "recompress", false, "copy no compressed block from an input")
			flags.BoolVarP(&f.quiet, "quiet", "q", false, "print only warnings and errors")
			f.declare(flags)
			flags.Var(size{&o.CacheSize}, "cache-size", "keep the cached blocks under `SIZE` (default: 4G)")
			return f.run
		},
	}
}

// tuningWords returns what a shell completes after -X.
func tuningWords() (words []string) {
	for _, row := range emit.Tunings() {
		words = append(words, strings.SplitAfter(row[0], "=")[0])
	}
	return words
}

type emitFlags struct {
	resolveFlags
	emit         emit.Options
	paths, types []string
	codecs       string
	quiet        bool
}

func (f *emitFlags) outputs() ([]emit.Output, error) {
	switch {
	case len(f.paths) == 0 && f.options.BuildDir == "":
		return nil, usagef("emit needs an output: -o FILE")
	case slices.Contains(f.paths, ""):
		return nil, usagef("the name after -o is empty")
	case len(f.types) > 1 && len(f.types) != len(f.paths):
		return nil, usagef("there are %d -t for %d -o; give one in all, or one for each", len(f.types), len(f.paths))
	}
	outputs := make([]emit.Output, len(f.paths))
	for i, path := range f.paths {
		outputs[i].Path = path
		if len(f.types) == len(f.paths) {
			outputs[i].Type = f.types[i]
		} else if len(f.types) == 1 && takesType(path, f.types[0]) {
			outputs[i].Type = f.types[0]
		}
	}
	return outputs, nil
}

// takesType reports whether a lone -t applies to one of several outputs. A name such
// as initrd.img.gz is a compressed disk only if -t does not make it an archive.
func takesType(path, kind string) bool {
	named := emit.TypeOf(path)
	return named == "" || strings.HasPrefix(named, "raw.") && (strings.HasPrefix(kind, "cpio") || strings.HasPrefix(kind, "tar"))
}

func (f *emitFlags) run(s *session, files []string) error {
	outputs, err := f.outputs()
	switch {
	case err != nil:
		return err
	case f.codecs != "auto" && f.codecs != "portable":
		return usagef("--codecs is auto or portable, not %q", f.codecs)
	case slices.Contains(f.paths, "-") && isTerminal(s.stdout):
		return usagef("an image does not go to a terminal; redirect standard output")
	}
	o := f.emit
	o.Portable, o.BlockSize, o.CacheDir, o.Stdout = f.codecs == "portable", f.blockBytes(), f.options.CacheDir, s.stdout
	f.options.Quiet = f.quiet
	f.options.Spooling = emit.Spooling(outputs, o)
	f.options.Check = func(img *mogrify.Image) error {
		all, err := f.withArtifacts(img, outputs)
		if err != nil {
			return err
		}
		return img.Check(all, o)
	}
	img, err := f.resolve(s, files, f.paths...)
	if err != nil {
		return err
	}
	defer img.Close()
	outputs, err = f.withArtifacts(img, outputs)
	if err != nil {
		return err
	}
	if _, err := s.emit(img, outputs, o, !f.quiet); err != nil {
		return err
	}
	if f.depfile != "" {
		freshen(f.paths)
	}
	return nil
}
