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
		about: `Builds a tree from the FILEs, and writes it as each OUT. A FILE is a manifest,
a directory or an image. Later files override earlier files. You need no root,
the same input gives the same bytes, and no OUT appears until all are written.`,
		flagGroups: []flagGroup{
			{"Common options", []string{"output", "type", "comp", "level", "tune", "all-root", "replace", "quiet"}},
			{"Inputs", []string{"define", "include-dir", "payload-dir", "overlay", "mount", "host-names"}},
			{"Container images", []string{"base", "layers", "platform", "tag"}},
			{"Speed and compression", []string{
				"cache", "cache-size", "jobs", "memory", "block-size", "codecs", "recompress",
			}},
			{"Features and scripts", []string{"allow-exec", "all", "refresh", "keep-root"}},
		},
		tables:       func() []table { return append([]table{outputTypesTable()}, environmentHelp()...) },
		manualTables: settingsTables,
		examples: []example{
			{"Write two images of a directory", "mogrify emit --all-root -o root.sqfs -o root.tar.zst rootfs"},
			{"Edit an image", "mogrify emit -o new.sqfs old.sqfs site.mog"},
			{"Add a layer to a container image", "mogrify emit --base debian.oci -o app.oci app.p5m"},
		},
		setup: func(flags *pflag.FlagSet) runner {
			f := new(emitFlags)
			f.declare(flags)
			return f.run
		},
	}
}

func outputTypesTable() table {
	return table{"The end of an OUT's name selects its type", [][2]string{
		{".sqfs .squashfs .erofs", "a compressed, read-only filesystem"},
		{".ext4 .ext3 .ext2 .vfat", "a writable filesystem"},
		{".tar .cpio", "an archive; add .gz, .zst or .xz (or .lz4 for cpio)"},
		{".raw .img .qcow2", "a partitioned disk; add .gz, .zst or .xz to .raw or .img"},
		{".bmap .verity .roothash", "bmaptool's map, or dm-verity's hashes, of another OUT"},
		{".oci", "a container image; -t oci -o DIR/ writes a layout"},
		{".release .manifest .sbom", "a report on the root; also .requirements"},
		{"/", "a directory"},
		{"-", "standard output, which gets a tar by default"},
	}}
}

func (f *emitFlags) declare(flags *pflag.FlagSet) {
	o := &f.emit
	flags.StringArrayVarP(&f.paths, "output", "o", nil, "write the image `OUT`; may be repeated")
	flags.StringArrayVarP(&f.types, "type", "t", nil,
		"write OUT as a `TYPE` such as squashfs, cpio.gz, oci or raw, whatever its name; "+
			"with several outputs, give one -t for each -o")
	setCompletions(flags, "type", emit.Types()...)
	flags.StringVar(&o.Compression, "comp", "", "compress with `CODEC`: gzip, zstd, xz, lz4, lzo or none")
	setCompletions(flags, "comp", "gzip", "zstd", "xz", "lz4", "lzo", "none")
	flags.Var(positiveFlag{&o.Level}, "level", "compress at level `N`")
	flags.StringArrayVarP(&o.Tuning, "tune", "X", nil,
		"give a `SETTING` such as label=ROOT; 'mogrify help settings' lists them")
	setCompletions(flags, "tune", tuningWords()...)
	flags.BoolVar(&o.Replace, "replace", false,
		"allow OUT to overwrite an input; if OUT is a directory, delete the files in it")
	flags.BoolVarP(&f.quiet, "quiet", "q", false, "print only warnings and errors")

	flags.Var(fileNameFlag{&f.options.Base}, "base", "build on `IMAGE`, and keep its layers unchanged")
	flags.Var(positiveFlag{&o.Layers}, "layers", "split a Debian root by package into at most `N` layers")

	flags.Var(sizeFlag{&o.CacheSize}, "cache-size", "keep the cached blocks under `SIZE` (default: 4G)")
	flags.VarP(positiveFlag{&o.Jobs}, "jobs", "j", "compress on `N` cores (default: all)")
	flags.Var(memoryFlag{&o.Memory, &o.MemoryPercent}, "memory",
		"use fewer cores to stay within `SIZE`, such as 512M or 25% "+
			"(default: 75% of the cgroup's limit, and at most 50% of the machine's memory)")
	flags.StringVar(&f.codecs, "codecs", "auto",
		"the `KIND` of compressors: auto prefers the system's, and portable uses only the built-in ones")
	setCompletions(flags, "codecs", "auto", "portable")
	flags.BoolVar(&o.Recompress, "recompress", false, "do not copy compressed blocks from an input")

	flags.Var(singleFlag{&f.options.BuildDir}, "all", "write every artifact of the features into `DIR`")
	flags.BoolVar(&o.Verify, "verify", false, "read each OUT back, and compare it with the tree")
	f.resolveFlags.declare(flags)
}

// tuningWords returns what a shell completes after -X: the name of each setting, with "=" if it takes a value.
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

// outputs pairs each -o with its -t. An output that gets no type here takes its type from its name.
func (f *emitFlags) outputs() ([]emit.Output, error) {
	switch {
	case len(f.paths) == 0 && f.options.BuildDir == "":
		return nil, usagef("emit needs an output: -o FILE")
	case slices.Contains(f.paths, ""):
		return nil, usagef("the name after -o is empty")
	case len(f.types) > 1 && len(f.types) != len(f.paths):
		const text = "there are %d -t for %d -o; give a single -t, or one for each -o"
		return nil, usagef(text, len(f.types), len(f.paths))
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

// takesType reports whether the output at path gets the type kind, when there is one -t for several outputs.
// The output gets that type if its name selects no type. In two cases -t also overrides the name: it can make
// initrd.img.gz an archive instead of a compressed disk, and DIR/ a container image instead of a plain directory.
func takesType(path, kind string) bool {
	named := emit.TypeOf(path)
	isArchive := strings.HasPrefix(kind, "cpio") || strings.HasPrefix(kind, "tar")
	isLayout := kind == "oci" && strings.HasSuffix(path, "/")
	return named == "" || isLayout || strings.HasPrefix(named, "raw.") && isArchive
}

func (f *emitFlags) run(s *session, files []string) error {
	outputs, err := f.outputs()
	switch {
	case err != nil:
		return err
	case f.codecs != "auto" && f.codecs != "portable":
		return usagef("--codecs must be auto or portable, not %q", f.codecs)
	case slices.Contains(f.paths, "-") && isTerminal(s.stdout):
		return errImageToTerminal
	}
	// A lone -t gets a warning if no output ends up with that type, either from the flag or from its own name.
	hasType := func(out emit.Output) bool { return out.Type != "" || emit.TypeOf(out.Path) == f.types[0] }
	if len(f.types) == 1 && !slices.ContainsFunc(outputs, hasType) {
		s.warn("-t " + f.types[0] + " has no effect, since the name of each output selects a type; " +
			"give one -t for each -o")
	}
	o := f.emit
	o.Portable = f.codecs == "portable"
	o.BlockSize = f.blockBytes()
	o.CacheDir = f.options.CacheDir
	o.Stdout = s.stdout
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
	if _, err := s.emitWithProgress(img, outputs, o, !f.quiet); err != nil {
		return err
	}
	if f.depfile != "" {
		touchDirectories(f.paths)
	}
	return nil
}
