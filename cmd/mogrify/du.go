package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"math"
	"strconv"

	"github.com/spf13/pflag"

	"mogrify/cmd/mogrify/internal/usage"
	"mogrify/mogrify"
	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

func duCommand() command {
	return command{
		name:    "du",
		usage:   "[OPTION]... IMAGE",
		summary: "show what takes the space in an image",
		about: `IMAGE is a manifest, a directory or an image. Prints a line for each directory,
with tabs between its columns: the bytes of content, the bytes stored, and the
path. A parent comes before its children, and those are sorted by stored size,
the largest first.

A file with several names counts once, and a block that files share is divided
among them. Stored bytes are the compressed size in squashfs and EROFS.
Elsewhere they are the size of the content, less any known holes.`,
		tables: inspectEnvHelp,
		examples: []example{
			{"See what makes an image large", "mogrify du -h -d 2 root.sqfs"},
			{"Find the largest Debian packages", "mogrify du -h --packages app.oci | head"},
			{"Browse the sizes", "mogrify du --ncdu root.erofs | ncdu -f -"},
		},
		shadowedByManifest: true,
		setup: func(flags *pflag.FlagSet) runner {
			f := new(duFlags)
			flags.IntVarP(&f.depth, "max-depth", "d", anyDepth, "print nothing more than `N` levels below the root")
			flags.BoolVarP(&f.all, "all", "a", false, "print files too, and not only directories")
			flags.BoolVarP(&f.human, "human-readable", "h", false,
				"print sizes such as 1.5K and 234M, in powers of 1024")
			flags.BoolVar(&f.packages, "packages", false, "print a line for each Debian package instead")
			flags.BoolVar(&f.ncdu, "ncdu", false, "print the whole tree as JSON, for ncdu -f -")
			f.declare(flags)
			return f.run
		},
	}
}

// anyDepth is the default of -d, which sets no limit.
const anyDepth = math.MaxInt

type duFlags struct {
	inspectFlags
	depth                      int
	all, human, packages, ncdu bool
}

func (f *duFlags) check(args []string) error {
	choosesPaths := f.all || f.depth != anyDepth
	switch {
	case len(args) != 1:
		return usagef("du takes one manifest, directory or image")
	case f.depth < 0:
		return usagef("-d %d: the depth cannot be negative", f.depth)
	case f.ncdu && (choosesPaths || f.human || f.packages):
		return usagef("--ncdu prints the whole tree in bytes, so it takes none of -a, -d, -h and --packages")
	case f.packages && choosesPaths:
		return usagef("--packages prints no paths, so it takes neither -a nor -d")
	}
	return nil
}

func (f *duFlags) run(s *session, args []string) error {
	if err := f.check(args); err != nil {
		return err
	}
	return f.inspect(s, args[0], func(img *mogrify.Image) error { return f.printUsage(s, img, args[0]) })
}

func (f *duFlags) printUsage(s *session, img *mogrify.Image, image string) error {
	root, err := measure(s.context(), img)
	if err != nil {
		return err
	}
	stdout, err := s.interruptibleStdout()
	if err != nil {
		return err
	}
	if f.ncdu {
		return root.WriteNcdu(stdout, image)
	}
	out := bufio.NewWriter(stdout)
	if f.packages {
		owners, err := img.Packages(s.context())
		if err != nil {
			return fmt.Errorf("%s: --packages needs dpkg's database: %w", image, err)
		}
		for _, group := range root.GroupBy(owners) {
			f.printLine(out, group.Size, cmp.Or(group.Owner, "(none)"))
		}
		return out.Flush()
	}
	for entry := range root.Walk(f.depth) {
		// A file with several names is printed only under its first name.
		if entry.Node.Kind == tree.Dir || f.all && !entry.Repeated {
			f.printLine(out, entry.Size, entry.Node.Path())
		}
	}
	return out.Flush()
}

// measure finds the content of every file, and returns the sizes of the tree.
func measure(ctx context.Context, img *mogrify.Image) (*usage.Entry, error) {
	for n := range img.Root().All() {
		if n.Kind != tree.File {
			continue
		}
		_, err := img.Content(n) // This sets n.Content, which usage.Measure reads.
		if err != nil || ctx.Err() != nil {
			return nil, cmp.Or(context.Cause(ctx), err)
		}
	}
	return usage.Measure(img.Root()), nil
}

// printLine prints one line of sizes. The caller's Flush reports any error.
func (f *duFlags) printLine(out io.Writer, size usage.Size, name string) {
	_, _ = fmt.Fprintf(out, "%s\t%s\t%s\n", f.formatSize(size.Content), f.formatSize(size.Stored), diff.Quote(name))
}

// formatSize formats a number of bytes. With -h it rounds up, and prints one decimal for
// values below 10, as du(1) does.
func (f *duFlags) formatSize(bytes int64) string {
	if !f.human || bytes < 1024 {
		return strconv.FormatInt(bytes, 10)
	}
	value := float64(bytes) / 1024
	units := "KMGTPE"
	for math.Ceil(value) >= 1024 {
		value /= 1024
		units = units[1:]
	}
	if tenths := math.Ceil(value * 10); tenths < 100 {
		return fmt.Sprintf("%.1f%c", tenths/10, units[0])
	}
	return fmt.Sprintf("%.0f%c", math.Ceil(value), units[0])
}
