package main

import (
	"bytes"
	"cmp"
	"path/filepath"
	"slices"

	"github.com/spf13/pflag"

	"mogrify/emit/outfile"
	"mogrify/mogrify"
)

func filterCommand() command {
	return command{
		link:    "pkgmogrify",
		usage:   "[-vi] [-I DIR]... [-D NAME=VALUE]... [-O FILE] [-P FILE] [FILE...]",
		summary: "edit a stream of action lines, and write images from it",
		about: `With no command, this is a filter that does what pkgmogrify does. It joins
continued lines, expands macros and includes, passes each action through every
<transform>, and prints the result. With no FILE, or with -, it reads standard
input. It runs no program and opens no payload.

Only the first argument can be a command, so ./scan is a file. Each command has
its own --help, and 'mogrify help settings' lists the settings of images.`,
		tables: func() []table {
			var rows [][2]string
			named, _ := subcommands()
			for _, c := range named {
				rows = append(rows, [2]string{c.name, c.summary})
			}
			statuses := [][2]string{
				{"0", "success"},
				{"1", "bad input, or a failure to write"},
				{"2", "bad usage"},
				{"99", "a bug"},
				{"N", "a transform has run the operation exit N"},
			}
			return []table{{"Commands", rows}, {"Exit status", statuses}}
		},
		examples: []example{
			{"Prepare a manifest for publishing", "mogrify -D ARCH=amd64 -I transforms -O out.p5m zlib.p5m defaults"},
			{
				"Edit a root, and pack it without being root",
				"mogrify scan root.tar | mogrify - site.mog | mogrify emit -o root.sqfs",
			},
		},
		printsLines: func(s *session, flags *pflag.FlagSet) bool {
			// A stream ends with an <error ...> line after a failure, but pkgmogrify prints nothing on stdout
			// when it fails. So the output does not count as a stream if the program is called as pkgmogrify.
			return !s.viaLink && unless("output", "man-pages", "completion")(s, flags)
		},
		setup: func(flags *pflag.FlagSet) runner {
			f := new(filterFlags)
			f.declare(flags)
			flags.VarP(fileNameFlag{&f.output}, "output", "O", "write the manifest to `FILE`, and only on success")
			flags.VarP(fileNameFlag{&f.printed}, "print-file", "P", "write the text of print operations to `FILE`")
			flags.StringVar(&f.target, "dep-target", "",
				"the target `NAME` for -M (default: the FILE of -O, or else the depfile's name without .d)")
			flags.BoolVarP(&f.noIncludes, "no-includes", "i", false, "pass <include> lines through")
			flags.BoolVarP(&f.verbose, "verbose", "v", false, "say in comments what the transforms did")
			flags.StringVar(&f.manPages, "man-pages", "", "write the manual pages into `DIR`")
			flags.StringVar(&f.completion, "completion", "", "print the completions for `SHELL`: bash, zsh or fish")
			setCompletions(flags, "completion", "bash", "zsh", "fish")
			flags.Bool("version", false, "print the version and the codecs in use")
			return f.run
		},
	}
}

type filterFlags struct {
	inputFlags
	output, printed, target string // the values of -O, -P and --dep-target
	noIncludes, verbose     bool
	manPages, completion    string
}

// checkOverlap fails if an output would overwrite another output or a file that was read.
// The exception is that -O may name an input that is among args, since that is how pkgmogrify edits
// in place. Several outputs may go to stdout or to another descriptor, and are then written one after another.
func (f *filterFlags) checkOverlap(args, inputs []string) error {
	onlyFiles := func(names ...string) []string { return slices.DeleteFunc(names, namesNoFile) }
	outputs := onlyFiles(f.output, f.printed, f.depfile)
	if len(outputs) == 0 {
		return nil
	}
	if f.output == "" || f.output == "-" {
		// The manifest goes to stdout, which the shell may have opened on one of the other outputs.
		outputs = append(outputs, "-")
	}
	included := slices.DeleteFunc(slices.Clone(inputs), func(path string) bool { return f.isArgument(path, args) })
	if readsStdin(args) {
		inputs = append(slices.Clip(inputs), stdinPath)
	}
	return cmp.Or(
		outfile.Check(outputs, nil),
		outfile.Check(onlyFiles(f.output), included),
		outfile.Check(onlyFiles(f.printed, f.depfile), inputs),
	)
}

// isArgument reports whether path is one of args, either as given or in an include directory.
func (f *filterFlags) isArgument(path string, args []string) bool {
	for _, dir := range slices.Concat([]string{""}, f.includeDirs) { // Joining to "" gives the argument as it is.
		for _, arg := range args {
			if filepath.Join(dir, arg) == filepath.Clean(path) {
				return true
			}
		}
	}
	return false
}

func (f *filterFlags) run(s *session, args []string) error {
	switch {
	case f.manPages != "":
		return writeManPages(s.name, f.manPages)
	case f.completion != "":
		return printCompletion(s, f.completion)
	}
	in, err := f.input(s, args)
	if err != nil {
		return err
	}
	in.NoIncludes = f.noIncludes
	o := mogrify.FilterOptions{Verbose: f.verbose, Warn: s.terminalWarner()}
	if f.warnUnused {
		o.Unused = s.warn
	}
	prepareHeap(args)
	out, err := mogrify.Filter(in, o)
	if err != nil {
		return s.suggestScan(err, args)
	}

	if err := f.checkOverlap(args, out.Read); err != nil {
		return err
	}
	files := []textFile{{cmp.Or(f.printed, "-"), out.Printed}, {cmp.Or(f.output, "-"), out.Manifest}}
	if f.depfile != "" {
		target := cmp.Or(f.target, f.output)
		if target == "" || f.target == "" && f.output == "-" {
			target = defaultTarget(f.depfile) // Neither --dep-target nor -O gives a name.
		}
		files = append(files, textFile{f.depfile, bytes.NewReader(makeRule([]string{target}, out.Read))})
	}
	return s.writeAll(files...)
}
