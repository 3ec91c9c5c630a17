// Package mksquashfs translates the command lines of mksquashfs 4.7 and sqfstar.
// [Parse] reads the arguments into a [Call], which has the options for emit.
// [Call.Scan] reads the sources, and returns their tree and the rules for it;
// [Call.Stream] returns both as lines.
package mksquashfs

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/lexer"
)

// A Call is a command line that has been read.
type Call struct {
	Output  emit.Output
	Options emit.Options

	Help, Version bool   // print that and no more
	Fix           string // the image to call [Fix] with, and no more
	PrintStream   bool   // print the lines, and write no image
	Quiet         bool   // print no summary
	NoProgress    bool   // draw no progress bar
	Percentage    bool   // print the progress as numbers
	InfoFile      string // where to list the entries; "-" is standard output

	env       Env
	isSqfstar bool
	sources   []string
	given     map[string]argument // the last of each option, by its first name
	all       []argument          // every option, in order
	counts    map[string]int      // by the name as it was written
	images    infile.Set          // the tar, the zips, and the image that is appended to
	failure   error               // the first warning, under -exit-on-error
}

// Env is what a call needs from its process.
type Env struct {
	Stdin *os.File
	Epoch *int64 // SOURCE_DATE_EPOCH
	Warn  func(message string)
	Print func(text string) // takes the logs of actions that run during the scan; may be nil
}

// An argument is one use of an option.
type argument struct {
	*Option
	value string
	pos   lexer.Position // its File is the option as it was written, and its Line counts the uses
}

var errOrder = errors.New("the sources and the image come first, and then the options; -help lists them")

func newCall(env Env) *Call {
	if env.Print == nil {
		env.Print = func(string) {}
	}
	return &Call{env: env, given: map[string]argument{}, counts: map[string]int{}}
}

func isOption(arg string) bool { return len(arg) > 1 && arg[0] == '-' }

// Parse reads SOURCE... DEST [OPTION]... [-e EXCLUDE...].
func Parse(args []string, env Env) (*Call, error) {
	c := newCall(env)
	first := slices.IndexFunc(args, isOption)
	if first < 0 {
		first = len(args)
	}
	rest, err := c.readOptions(byName(Options()), args[first:])
	if err != nil {
		return nil, err
	}
	if len(rest) > 0 {
		return nil, fmt.Errorf("%q comes after an option, but %w", lexer.Shorten(rest[0]), errOrder)
	}
	if err := c.chooseQuestion(); err != nil || c.Help || c.Version || c.Fix != "" {
		return c, err
	}
	if first < 2 {
		return nil, errOrder
	}
	if sources := args[:first-1]; !slices.Equal(sources, []string{"-"}) {
		c.sources = sources
	}
	return c, c.choose(args[first-1])
}

// chooseQuestion sets c.Help, c.Version and c.Fix.
func (c *Call) chooseQuestion() error {
	// Scripts go by the status of -help-comp to learn whether there is a compressor.
	if name := c.value("-help-comp"); c.has("-help-comp") && name != "all" && name != "list" && compressors[name].options == nil {
		return c.given["-help-comp"].errorf(compressorList)
	}
	c.Help = c.has("-help") || c.has("-help-option") || c.has("-help-comp")
	c.Version, c.Fix = c.has("-version"), c.value("-fix")
	return nil
}

// choose sets the other exported fields.
func (c *Call) choose(image string) error {
	c.Output = emit.Output{Path: image, Type: "squashfs"}
	c.PrintStream, c.Quiet, c.Percentage = c.has("-print-stream"), c.has("-quiet"), c.has("-percentage")
	c.InfoFile = c.value("-info-file")
	if c.InfoFile == "" && c.has("-info") {
		c.InfoFile = "-"
	}
	c.NoProgress = c.has("-no-progress") || c.Percentage
	for _, step := range []func() error{c.checkConflicts, c.checkSources, c.chooseDestination, c.chooseFormat, c.chooseAppending} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// readOptions reads up to the first argument that is no option, and returns the rest.
func (c *Call) readOptions(known map[string]*Option, args []string) (rest []string, err error) {
	for len(args) > 0 && isOption(args[0]) {
		name, o := args[0], known[args[0]]
		args = args[1:]
		switch {
		case o == nil:
			return nil, fmt.Errorf("unknown option %q%s", lexer.Shorten(name), lexer.Suggest(name, slices.Collect(maps.Keys(known))))
		case o.Effect == Refused:
			return nil, fmt.Errorf("%s is not supported: %s", name, o.Help)
		case o.Value == "":
			c.record(o, name, "")
		case len(args) == 0:
			return nil, fmt.Errorf("%s needs %s after it", name, o.Value)
		case name == "-e":
			for _, arg := range args {
				if known[arg] != nil {
					c.env.Warn(fmt.Sprintf("%s comes after -e, so it is a file to exclude and not an option; put -e last", arg))
				}
				c.record(o, name, arg)
			}
			return nil, nil
		default:
			c.record(o, name, args[0])
			args = args[1:]
		}
	}
	return args, nil
}

func (c *Call) record(o *Option, name, value string) {
	c.counts[name]++
	arg := argument{o, value, lexer.Position{File: name, Line: c.counts[name]}}
	c.given[o.Names[0]] = arg
	c.all = append(c.all, arg)
}

func (c *Call) has(name string) bool     { return c.given[name].Option != nil }
func (c *Call) value(name string) string { return c.given[name].value }

// each returns the uses of any of the options, in order.
func (c *Call) each(names ...string) []argument {
	return slices.DeleteFunc(slices.Clone(c.all), func(a argument) bool { return !slices.Contains(names, a.Names[0]) })
}

// last returns the last use of any of the options. Its name is "" if there is none.
func (c *Call) last(names ...string) (name string, arg argument) {
	if uses := c.each(names...); len(uses) > 0 {
		return uses[len(uses)-1].Names[0], uses[len(uses)-1]
	}
	return "", arg
}

func (a argument) errorf(format string, args ...any) error {
	return fmt.Errorf("%s %s: %w", a.pos.File, lexer.Shorten(a.value), fmt.Errorf(format, args...))
}

// number returns the value of an option, or 0 if it is not given.
func (c *Call) number(name string, least, most int) (int, error) {
	n, err := strconv.Atoi(c.value(name))
	if c.has(name) && (err != nil || n < least || n > most) {
		return 0, c.given[name].errorf("expected a number from %d to %d", least, most)
	}
	return n, nil
}

// skip warns of input that is left out, or under -exit-on-error fails the call.
func (c *Call) skip(err error) {
	if c.has("-exit-on-error") {
		c.failure = cmp.Or(c.failure, err)
	} else {
		c.env.Warn(err.Error())
	}
}

func (c *Call) checkConflicts() error {
	var readers []string
	for _, arg := range c.each("-tar", "-cpiostyle", "-cpiostyle0", "-pf") {
		if (arg.Value == "" || arg.value == "-") && !slices.Contains(readers, arg.pos.File) {
			readers = append(readers, arg.pos.File)
		}
	}
	name, _ := c.last("-tar", "-cpiostyle", "-cpiostyle0")
	timed, _ := c.last("-mkfs-time", "-inode-time", "-repro-time")
	filter, _ := c.last("-xattrs-exclude", "-xattrs-include", "-xattrs-add")
	switch {
	case len(readers) > 1:
		return fmt.Errorf("%s both read standard input", strings.Join(readers[:2], " and "))
	case name != "" && c.sources != nil:
		return fmt.Errorf("%s reads standard input, so the only source is -", name)
	case timed != "" && c.env.Epoch != nil && c.value(timed) != newest:
		return fmt.Errorf("SOURCE_DATE_EPOCH and %s both set the time; leave one out", c.given[timed].pos.File)
	case filter != "" && c.has("-no-xattrs") && !c.has("-xattrs"):
		return fmt.Errorf("-no-xattrs and %s contradict each other", filter)
	case c.has("-stream") && (c.InfoFile == "-" || c.Percentage):
		return errors.New("-stream needs standard output for itself, so it cannot go with -info or -percentage")
	}
	return nil
}

// checkSources checks the options that only some kinds of source have a use for.
func (c *Call) checkSources() error {
	reader, _ := c.last("-tar", "-cpiostyle", "-cpiostyle0")
	switch {
	case c.has("-zip") && reader != "":
		return fmt.Errorf("-zip and %s contradict each other", reader)
	case c.has("-zip") && c.sources == nil:
		return errors.New("-zip needs the zips as sources, and does not read standard input")
	}
	for _, arg := range c.each("-dereference", "-deref", "-deref-path") {
		if arg.Names[0] == "-deref" && arg.value != "keep" && arg.value != "delete" {
			return arg.errorf("expected keep or delete")
		}
		if err := c.checkFollowing(arg.pos.File); err != nil {
			return err
		}
	}
	return nil
}

// checkFollowing fails if the sources have no links that what could follow.
func (c *Call) checkFollowing(what string) error {
	if name, arg := c.last("-tar", "-zip", "-cpiostyle", "-cpiostyle0"); name != "" {
		return fmt.Errorf("%s follows links in directories that are scanned, so it cannot go with %s", what, arg.pos.File)
	}
	return nil
}

func (c *Call) chooseDestination() error {
	if c.has("-stream") {
		c.Output.Path, c.Quiet = "-", true
		return nil
	}
	if c.Output.Path == "-" {
		return errors.New("to write the image to standard output, give -stream")
	}
	return nil
}

// Read returns the files that options name, and the zips.
func (c *Call) Read() (paths []string) {
	if c.has("-zip") {
		paths = slices.Clone(c.sources)
	}
	for _, arg := range c.all {
		if arg.Value == "FILE" && arg.Names[0] != "-info-file" && arg.value != "-" {
			paths = append(paths, arg.value)
		}
	}
	return paths
}

// Close frees the archives and the copies of standard input. The contents that
// come from those cannot be read afterwards.
func (c *Call) Close() { c.images.Close() }
