package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/pflag"

	"mogrify/lexer"
	"mogrify/mogrify"
	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

func diffCommand() command {
	return command{
		name:    "diff",
		usage:   "[OPTION]... A B",
		summary: "show the differences between two trees",
		about: `Each of A and B is a manifest, a directory or an image. Prints a line for each
path that differs, sorted, with tabs between its columns: A (added), D (deleted)
or M (modified), the path, and what has changed. Stored blocks that are equal
are not decompressed.

The exit status is 0 if the two are alike, 1 if they differ, and 2 for trouble.`,
		tables: inspectEnvHelp,
		examples: []example{
			{"See what an edit has changed", "mogrify diff old.sqfs new.sqfs"},
			{"Find where an image has grown", "mogrify diff --stat last.tar.zst rootfs | sort -g"},
			{
				"Keep the changes, and make them again",
				"mogrify diff --patch old.sqfs work/ > fix.p5m; mogrify emit -o new.sqfs old.sqfs fix.p5m",
			},
		},
		printsLines:        func(_ *session, flags *pflag.FlagSet) bool { return flags.Changed("patch") },
		compares:           true,
		shadowedByManifest: true,
		setup: func(flags *pflag.FlagSet) runner {
			f := new(diffFlags)
			flags.BoolVar(&f.times, "times", false, "compare times too")
			flags.StringSliceVar(&f.ignore, "ignore", nil,
				"leave out `ATTR`: "+strings.Join(ignorable(), ", ")+" or xattr.NAME")
			setCompletions(flags, "ignore", ignorable()...)
			flags.BoolVar(&f.stat, "stat", false, "print the bytes that each directory has gained and lost")
			flags.BoolVar(&f.patch, "patch", false, "print a manifest that changes A into B")
			f.declare(flags)
			for _, name := range []string{"depfile", "keep-root", "overlay"} {
				_ = flags.MarkHidden(name) // diffFlags.check refuses these flags, and says why.
			}
			return f.run
		},
	}
}

// ignorable returns the values of --ignore, apart from the names of single xattrs.
func ignorable() []string { return append(diff.Properties(), "xattr") }

type diffFlags struct {
	resolveFlags
	times, stat, patch bool
	ignore             []string
}

// errDifferent ends a comparison that has worked, and has found differences.
var errDifferent = errors.New("they differ")

func (f *diffFlags) check(args []string) error {
	switch {
	case len(args) != 2:
		return usagef("diff takes two manifests, directories or images")
	case args[0] == "-" && args[1] == "-":
		return usagef("only one of the two inputs can be standard input")
	case f.stat && f.patch:
		return usagef("give --stat or --patch, but not both")
	case f.depfile != "" || f.options.KeepRoot != "":
		return usagef("diff writes no file, so it takes neither -M nor --keep-root")
	case f.overlays.names != nil:
		return usagef("each side of diff is one input, so it takes no --overlay; use emit to join them first")
	}
	for _, name := range f.ignore {
		if !slices.Contains(ignorable(), name) && !strings.HasPrefix(name, "xattr.") {
			return usagef("--ignore %s: unknown attribute%s; there are %s and xattr.NAME",
				name, lexer.Suggest(name, ignorable()), strings.Join(ignorable(), ", "))
		}
	}
	return nil
}

// ignores reports whether to ignore differences in the named attribute. A value of --ignore
// such as "xattr" or "xattr.user" covers all the names that start with that value and a dot.
func (f *diffFlags) ignores(name string) bool {
	covers := func(given string) bool { return name == given || strings.HasPrefix(name, given+".") }
	return name == "timestamp" && !f.times || slices.ContainsFunc(f.ignore, covers)
}

func (f *diffFlags) run(s *session, args []string) error {
	if err := f.check(args); err != nil {
		return err
	}
	f.options.KeepTimes = true
	// The two inputs are read in parallel.
	var images [2]*mogrify.Image
	var errs [2]error
	var sides sync.WaitGroup
	for i := range images {
		sides.Go(func() { images[i], errs[i] = f.open(s, args[i:i+1]) })
	}
	sides.Wait()
	for _, img := range images {
		if img != nil {
			defer img.Close()
		}
	}
	if err := cmp.Or(errs[:]...); err != nil {
		return err
	}
	return f.compare(s, images[0], images[1])
}

// compare prints the differences between two images. It returns [errDifferent] if there are any.
func (f *diffFlags) compare(s *session, before, after *mogrify.Image) error {
	if f.patch {
		if err := checkPatchPayloads(after.Root()); err != nil {
			return err
		}
	}
	changes, err := before.Diff(s.context(), after, diff.Options{Ignore: f.ignores})
	if err != nil {
		return err
	}
	layout, err := before.DiffLayout(s.context(), after)
	if err != nil || len(changes)+len(layout) == 0 {
		return err
	}
	if err := f.printLayout(s, layout); err != nil {
		return err
	}
	return cmp.Or(f.printChanges(s, changes, after), errDifferent)
}

// printLayout prints what differs between two disks outside their trees, such as their partition tables.
func (f *diffFlags) printLayout(s *session, lines []string) error {
	switch {
	case len(lines) == 0:
	case f.patch || f.stat:
		s.warn("the disks also differ in their layout or blobs, which only a plain diff shows")
	default:
		return s.print(strings.Join(lines, "\n") + "\n")
	}
	return nil
}

// checkPatchPayloads fails if a file of root is in an archive that a later run cannot open.
// A patch that points to such a file could never be applied.
func checkPatchPayloads(root *tree.Node) error {
	checked := map[string]bool{"": true} // An inode that is in no archive needs no check.
	for n := range root.Inodes() {
		archive := n.Attr("archive")
		if checked[archive] {
			continue
		}
		checked[archive] = true
		if strings.HasPrefix(archive, "<provisioned-") { // Provisioning gives this name to its tars of changes.
			return usagef("the lines of a patch point to B, so B cannot be a root that is provisioned; " +
				"write its image first")
		}
		if isPipeOrDescriptor(archive) {
			return usagef("the lines of a patch point to B, so B cannot be an image on a pipe or a descriptor; "+
				"keep %s in a file first", archive)
		}
	}
	return nil
}

// isPipeOrDescriptor reports whether a name stands for a pipe, or for a descriptor of this process.
func isPipeOrDescriptor(name string) bool {
	info, err := os.Stat(name)
	if err == nil && info.Mode().Type() == os.ModeNamedPipe {
		return true
	}
	isDescriptor, _ := filepath.Match("/proc/*/fd/*", name) // Only a bad pattern gives an error.
	isStreamName := name == "<stdin>" || namesNoFile(name)  // such as "-", /dev/stdin or /dev/fd/3
	return isStreamName || isDescriptor
}

// printChanges prints the changes as a patch, as totals, or one on each line.
func (f *diffFlags) printChanges(s *session, changes []diff.Change, after *mogrify.Image) error {
	stdout, err := s.interruptibleStdout()
	if err != nil {
		return err
	}
	if f.patch {
		_, err := lexer.Write(stdout, diff.Patch(changes, after.Root()))
		return err
	}
	out := bufio.NewWriter(stdout) // Flush reports the error of any write.
	if f.stat {
		for _, total := range diff.Totals(changes) {
			_, _ = fmt.Fprintln(out, total)
		}
		return out.Flush()
	}
	for i := range changes {
		_, _ = fmt.Fprintln(out, &changes[i])
	}
	return out.Flush()
}
