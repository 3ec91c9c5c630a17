package main

import (
	"cmp"
	"strings"

	"github.com/spf13/pflag"

	"mogrify/emit"
	"mogrify/mogrify"
)

func resolveCommand() command {
	return command{
		name:    "resolve",
		usage:   "[OPTION]... [FILE...]",
		summary: "print the plain tree that emit would write",
		about: `Builds the tree from the FILEs as emit does, and prints it: one line for each
entry, sorted, with numeric owners. The transforms and rules have been applied.
If the input has lines that bootstrap a root, install packages or run scripts,
those have run too. A FILE is a manifest, a directory or an image.`,
		tables: environmentHelp,
		examples: []example{
			{"See what the rules leave", "mogrify resolve root.p5m slim.p5m | less"},
			{
				"Ask why a file is as it is, or is missing",
				"mogrify resolve --why usr/bin/ping root.p5m slim.p5m site.mog",
			},
		},
		printsLines: always,
		setup: func(flags *pflag.FlagSet) runner {
			f := new(resolveFlags)
			flags.Var(singleFlag{&f.options.Why}, "why", "list each line, transform and rule that touched `PATH`")
			flags.BoolVar(&f.options.Digests, "sha256", false, "add the hash of each file's content, for diff")
			flags.Var(fileNameFlag{&f.options.KeepTar}, "keep",
				"save a provisioned root as the tar `FILE`, so that the printed lines can refer to it")
			f.declare(flags)
			target := flags.String("dep-target", "",
				"the target `NAME` for -M (default: the depfile's name without .d)")
			return func(s *session, args []string) error { return runResolve(s, f, args, *target) }
		},
	}
}

func runResolve(s *session, f *resolveFlags, files []string, target string) error {
	o := emit.Options{Stdout: s.out(), BlockSize: f.blockBytes()}
	// This command writes no image. The output "-" is checked only to have a bad block size reported.
	err := cmp.Or(emit.Check(emit.Output{Path: "-"}, o), checkNotStdout(f.depfile, f.options.KeepTar))
	if err != nil {
		return err
	}
	// The list of outputs is nil here and in img.Emit below, so the depfile is the only output to check and write.
	f.options.Check = func(img *mogrify.Image) error { return img.Check(nil, o) }
	img, err := f.resolve(s, files, target)
	if err != nil {
		return err
	}
	defer img.Close()
	if err := printResolved(s, img, f.options.Why != ""); err != nil {
		return err
	}
	_, err = img.Emit(s.context(), nil, o)
	return err
}

// printResolved prints the lines of the image, or else the answer to --why.
func printResolved(s *session, img *mogrify.Image, hasWhy bool) error {
	if hasWhy {
		return s.print(strings.Join(img.Why(), "\n") + "\n")
	}
	out, err := s.interruptibleStdout()
	if err == nil {
		_, err = img.WriteTo(out)
	}
	return err
}
