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
	"mogrify/macro"
	"mogrify/mogrify"
	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

func diffCommand() command {
	return command{
		name:    "diff",
		usage:   "[OPTION]... A B",
		summary: "tell what differs between two trees",
		about: `Each of A and B is a manifest, a directory or an image. Prints a line for each
path that differs, sorted, with tabs between its columns: A (added), D (deleted)
or M (modified), the path, and what has changed. Stored blocks that are equal
are not decompressed.

The exit status is 0 if the two are alike, 1 if they differ, and 2 for trouble.`,
		tables: lookEnvironment,
		examples: []example{
			{"See what an edit has changed", "mogrify diff old.sqfs new.sqfs"},
			{"Find where an image has grown", "mogrify diff --stat last.tar.zst rootfs | sort -g"},
			{"Keep the changes, and make them again", "mogrify diff --patch old.sqfs work/ > fix.p5m; mogrify emit -o new.sqfs old.sqfs fix.p5m"},
		},
		printsLines: func(_ *session, flags *pflag.FlagSet) bool { return flags.Changed("patch") },
		compares:    true,
		newName:     true,
		setup: func(flags *pflag.FlagSet) runner {
			f := new(diffFlags)
			flags.BoolVar(&f.times, "times", false, "count a change of time too")
			flags.StringSliceVar(&f.ignore, "ignore", nil, "leave out `ATTR`: "+strings.Join(ignorable(), ", ")+" or xattr.NAME")
			offer(flags, "ignore", ignorable()...)
			flags.BoolVar(&f.stat, "stat", false, "print the bytes that each directory has gained and lost")
			flags.BoolVar(&f.patch, "patch", false, "print lines that make B of A")
			f.declare(flags)
			for _, name := range []string{"depfile", "keep-root", "warn-unused"} {
				_ = flags.MarkHidden(name) // run refuses the first two
			}
			return f.run
		},
	}
}

func ignorable() []string { return append(diff.Properties(), "xattr") }

type diffFlags struct {
	resolveFlags
	times, stat, patch bool
	ignore             []string
}

// errDifferent ends a comparison that has found differences, and no trouble.
var errDifferent = errors.New("they differ")

func (f *diffFlags) check(args []string) error {
	switch {
	case len(args) != 2:
		return usagef("diff takes two manifests, directories or images")
	case args[0] == "-" && args[1] == "-":
		return usagef("only one of the two can be standard input")
	case f.stat && f.patch:
		return usagef("give --stat or --patch, but not both")
	case f.depfile != "" || f.options.KeepRoot != "":
		return usagef("diff writes no file, so it takes neither -M nor --keep-root")
	}
	for _, name := range f.ignore {
		if !slices.Contains(ignorable(), name) && !strings.HasPrefix(name, "xattr.") {
			return usagef("--ignore %s: unknown attribute%s; there are %s and xattr.NAME", name, lexer.Suggest(name, ignorable()), strings.Join(ignorable(), ", "))
		}
	}
	return nil
}

// ignores takes "xattr" and "xattr.user" for all the names below them.
func (f *diffFlags) ignores(name string) bool {
	covers := func(given string) bool { return name == given || strings.HasPrefix(name, given+".") }
	return name == "timestamp" && !f.times || slices.ContainsFunc(f.ignore, covers)
}

func (f *diffFlags) run(s *session, args []string) error {
	if err := f.check(args); err != nil {
		return err
	}
	f.options.KeepTimes = true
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
	if f.patch {
		if err := checkLasting(images[1].Root()); err != nil {
			return err
		}
	}
	changes, err := images[0].Diff(s.context(), images[1], diff.Options{Ignore: f.ignores})
	if err != nil {
		return err
	}
	layout, err := images[0].DiffLayout(s.context(), images[1])
	if err != nil || len(changes)+len(layout) == 0 {
		return err
	}
	if err := f.printLayout(s, layout); err != nil {
		return err
	}
	return cmp.Or(f.printChanges(s, changes, images[1]), errDifferent)
}

// printLayout prints what differs between two disks outside their trees.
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

// checkLasting fails if a file of root lies where a later run cannot find it.
func checkLasting(root *tree.Node) error {
	checked := map[string]bool{"": true}
	for n := range root.Inodes() {
		archive := n.Attr("archive")
		if checked[archive] {
			continue
		}
		checked[archive] = true
		if strings.HasPrefix(archive, "<provisioned-") {
			return usagef("the lines of a patch point to B, so that cannot be a root that is provisioned; write its image first")
		}
		if isPipe(archive) {
			return usagef("the lines of a patch point to B, so that cannot be an image on a pipe or a descriptor; keep %s in a file first", archive)
		}
	}
	return nil
}

// isPipe reports whether a name stands for a pipe, or for a descriptor of this process.
func isPipe(name string) bool {
	info, err := os.Stat(name)
	if err == nil && info.Mode().Type() == os.ModeNamedPipe {
		return true
	}
	isDescriptor, _ := filepath.Match("/proc/*/fd/*", name)
	return name == "<stdin>" || isStream(name) || isDescriptor
}

func (f *diffFlags) printChanges(s *session, changes []diff.Change, after *mogrify.Image) error {
	stdout, err := s.interruptibleStdout()
	if err != nil {
		return err
	}
	if f.patch {
		_, err := lexer.Write(stdout, diff.Patch(changes, after.Root()))
		return err
	}
	out := bufio.NewWriter(stdout)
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

// isManifest reports whether the regular file at path holds lines, and is not
// where the shell has sent standard output. The name diff was a file's before it
// was a command's.
func (s *session) isManifest(path string) bool {
	info, err := os.Stat(path)
	stdout, _ := s.stdout.Stat()
	if err != nil || !info.Mode().IsRegular() || os.SameFile(info, stdout) {
		return false
	}
	lines, err := (&macro.Reader{NoIncludes: true}).Read(path)
	return err == nil && !slices.ContainsFunc(lines, func(line macro.Line) bool {
		isAction := line.Text != "" && line.Text[0] != '#' && line.Text[0] != '<' && !strings.Contains(line.Text, "$(")
		return isAction && new(lexer.Action).Parse(line.Text, line.Pos) != nil
	})
}
