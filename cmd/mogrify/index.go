package main

import (
	"strings"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"mogrify/emit"
)

func indexCommand() command {
	return command{
		name:    "index",
		usage:   "-o OUT [OPTION]... IMAGE...",
		summary: "join container images into one for several platforms",
		about: `Writes one container image for all the platforms of the IMAGEs. Each IMAGE is
a layout, an OCI archive or what docker save writes, and may itself have
several platforms. If IMAGE is -, it is read from standard input. Two images
for one platform are an error.

OUT is a layout if it ends in /, and otherwise an OCI archive. If OUT is -, it
is written to standard output. Every blob is copied once, as it is, and its
digest is checked. So the images keep their digests and their attestations.`,
		examples: []example{
			{"Join two builds", "mogrify index -o app.oci app-amd64.oci app-arm64.oci"},
			{"Add a platform to an index", "mogrify index --replace -o app.oci app.oci app-riscv64.oci"},
			{"Keep only one platform, as a layout", "mogrify index --platform linux/arm64 -o arm64/ app.oci"},
		},
		shadowedByManifest: true,
		setup: func(flags *pflag.FlagSet) runner {
			f := new(indexFlags)
			o := &f.options
			flags.VarP(singleFlag{&f.path}, "output", "o", "write the image `OUT`")
			flags.StringVarP(&f.kind, "type", "t", "oci", "the `TYPE` of OUT; only oci is allowed")
			setCompletions(flags, "type", "oci")
			flags.StringArrayVar(&o.Names, "name", nil,
				"a tag or a full `NAME` for OUT (default: the names that the inputs share, or else latest)")
			flags.StringArrayVar(&f.annotations, "annotation", nil, "annotate the index with `KEY=VALUE`")
			flags.StringArrayVar(&o.Platforms, "platform", nil, "take only the images for `OS/ARCH`; may be repeated")
			flags.Var(singleFlag{&o.Tag}, "tag", "of several container images in an input, take the ones named `TAG`")
			flags.BoolVar(&o.Replace, "replace", false, "let OUT replace a directory that has files, or an input")
			return f.run
		},
	}
}

type indexFlags struct {
	options     emit.IndexOptions
	path, kind  string
	annotations []string
}

func (f *indexFlags) run(s *session, images []string) error {
	switch {
	case f.path == "":
		return usagef("index needs an output: -o FILE")
	case len(images) == 0:
		return usagef("index needs at least one container image")
	case f.kind != "oci":
		return usagef("an index has the type oci, not %q", f.kind)
	case f.path == "-" && isTerminal(s.stdout):
		return errImageToTerminal
	}
	o := f.options
	o.Annotations = map[string]string{}
	for _, text := range f.annotations {
		key, value, hasValue := strings.Cut(text, "=")
		if key == "" || !hasValue || !utf8.ValidString(text) {
			return usagef("--annotation takes KEY=VALUE in UTF-8, not %q", text)
		}
		o.Annotations[key] = value
	}
	o.Stdin, o.Stdout, o.Warn = s.stdin, s.stdout, s.warn
	o.BeforeWrite = func() { s.catchSignals() }
	return emit.WriteIndex(s.context(), f.path, images, o)
}
