package main

import (
	"errors"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"mogrify/lexer"
	"mogrify/mogrify/scan"
	"mogrify/transform/tree"
)

func scanCommand() command {
	return command{
		name:    "scan",
		usage:   "[OPTION]... DIR|TAR|-",
		summary: "print a directory or a tar as lines",
		about: `Prints a line for each entry, sorted by path, with numeric owners. A tar may
be plain, or in gzip, zstd, xz or bzip2. The lines of files point back to the
directory or the tar, which must still be there when the image is written. So
a tar that comes through a pipe needs --keep.`,
		examples: []example{
			{"Pack a directory", "mogrify scan --all-root rootfs | mogrify emit -o root.sqfs"},
			{"Read a tar from a pipe", "mmdebstrap stable - | mogrify scan --keep root.tar - > root.p5m"},
			{"List what is set-uid", "mogrify scan root.tar.zst | grep ' mode=4'"},
		},
		printsLines: always,
		setup: func(flags *pflag.FlagSet) runner {
			var o scan.Options
			flags.StringVar(&o.Prefix, "prefix", "", "put the tree under the folder `PATH`")
			flags.BoolVar(&o.AllRoot, "all-root", false, "make root the owner and group of everything")
			flags.BoolVar(&o.Stat, "stat", false, "record inode numbers, link counts and sizes on disk, for rules")
			flags.BoolVar(&o.OneFileSystem, "one-file-system", false, "list a mount point as an empty directory")
			keep := new(string)
			flags.Var(fileName{keep}, "keep", "copy the tar to `FILE`, and point the lines there")
			return func(s *session, args []string) error { return runScan(s, args, *keep, o) }
		},
	}
}

func runScan(s *session, args []string, keep string, o scan.Options) (err error) {
	if len(args) == 0 && keep != "" {
		args = []string{"-"}
	}
	o.Warn = s.warn
	var root *tree.Node
	switch {
	case len(args) != 1:
		return usagef("scan takes one directory or tar; to layer several, scan each and join the lines")
	case args[0] == "":
		return lexer.ErrEmptyName
	case keep != "":
		root, err = scanAndKeep(s, args[0], keep, o)
	case args[0] == "-":
		return usagef("a tar on standard input needs --keep FILE, since emit reads the contents from it later")
	default:
		root, err = scan.Read(s.context(), args[0], o)
	}
	if err == nil {
		_, err = lexer.Write(s.out(), root.Lines())
	}
	return err
}

func scanAndKeep(s *session, source, keep string, o scan.Options) (root *tree.Node, err error) {
	if err := checkBesideStdout(keep); err != nil {
		return nil, err
	}
	in, name := s.stdin, "<stdin>"
	if source != "-" {
		if in, err = os.Open(source); err != nil {
			return nil, err
		}
		defer in.Close()
		if info, err := in.Stat(); err == nil && info.IsDir() {
			return nil, usagef("--keep is for a tar, and %s is a directory", source)
		}
		name = source
	}
	o.Archive = keep
	err = s.keep(in, keep, func(copied string) error {
		if root, err = scan.Read(s.context(), copied, o); err != nil {
			return errors.New(strings.Replace(err.Error(), copied, name, 1))
		}
		return nil
	})
	return root, err
}
