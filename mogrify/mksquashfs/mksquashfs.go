// Package mksquashfs translates the command line of mksquashfs 4.7. [Parse] reads
// the arguments into a [Call], which has the options for emit, and [Call.Stream]
// scans the sources and returns the lines that the call stands for.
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
	"mogrify/transform/tree"
)

// A Call is a command line that has been read.
type Call struct {
	Output  emit.Output
	Options emit.Options

	Help, Version bool   // print that and no more
	PrintStream   bool   // print the lines, and write no image
	Quiet         bool   // print no summary
	NoProgress    bool   // draw no progress bar
	Percentage    bool   // print the progress as numbers
	InfoFile      string // where to list the entries; "-" is standard output

	env     Env
	sources []string
	given   map[string]argument // the last of each option, by its first name
	all     []argument          // every option, in order
	counts  map[string]int      // by the name as it was written
	images  infile.Set
	tar     *infile.Image // on standard input
	failure error         // the first warning, under -exit-on-error
}

// Env is what a call needs from its process.
type Env struct {
	Stdin *os.File
	Epoch *int64 // SOURCE_DATE_EPOCH
	Warn  func(message string)
}

// An argument is one use of an option.
type argument struct {
	*Option
	value string
	pos   lexer.Position // the option as it was written; the line says which of them
}

var errOrder = errors.New("the sources and the image come first, and then the options; -help lists them")

// Parse reads SOURCE... DEST [OPTION]... [-e EXCLUDE...].
func Parse(args []string, env Env) (*Call, error) {
	c := &Call{env: env, given: map[string]argument{}, counts: map[string]int{}}
	first := slices.IndexFunc(args, func(arg string) bool { return len(arg) > 1 && arg[0] == '-' })
	if first < 0 {
		first = len(args)
	}
	if err := c.readOptions(args[first:]); err != nil {
		return nil, err
	}
	if name := c.value("-help-comp"); c.has("-help-comp") && name != "all" && name != "list" && compressors[name].options == nil {
		return nil, c.given["-help-comp"].errorf(compressorList) // which is how scripts ask
	}
	c.Help, c.Version = c.has("-help") || c.has("-help-option") || c.has("-help-comp"), c.has("-version")
	if c.Help || c.Version {
		return c, nil
	}
	if first < 2 {
		return nil, errOrder
	}
	c.sources, c.Output = args[:first-1], emit.Output{Path: args[first-1], Type: "squashfs"}
	if slices.Equal(c.sources, []string{"-"}) {
		c.sources = nil
	}
	c.PrintStream, c.Quiet, c.Percentage = c.has("-print-stream"), c.has("-quiet"), c.has("-percentage")
	c.InfoFile = c.value("-info-file")
	if c.InfoFile == "" && c.has("-info") {
		c.InfoFile = "-"
	}
	c.NoProgress = c.has("-no-progress") || c.Percentage
	if err := cmp.Or(c.checkConflicts(), c.chooseDestination()); err != nil {
		return nil, err
	}
	return c, c.chooseFormat()
}

func (c *Call) readOptions(args []string) error {
	known := optionsByName()
	for len(args) > 0 {
		name, o := args[0], known[args[0]]
		args = args[1:]
		switch {
		case !strings.HasPrefix(name, "-"):
			return fmt.Errorf("%q comes after an option, but %w", lexer.Shorten(name), errOrder)
		case o == nil:
			return fmt.Errorf("unknown option %q%s", lexer.Shorten(name), lexer.Suggest(name, slices.Collect(maps.Keys(known))))
		case o.Effect == Refused:
			return fmt.Errorf("%s is not supported: %s", name, o.Help)
		case o.Value == "":
			c.record(o, name, "")
		case len(args) == 0:
			return fmt.Errorf("%s needs %s after it", name, o.Value)
		case name == "-e":
			for _, arg := range args {
				if known[arg] != nil {
					c.env.Warn(fmt.Sprintf("%s comes after -e, so it is a file to exclude and not an option; put -e last", arg))
				}
				c.record(o, name, arg)
			}
			return nil
		default:
			c.record(o, name, args[0])
			args = args[1:]
		}
	}
	return nil
}

func (c *Call) record(o *Option, name, value string) {
	c.counts[name]++
	arg := argument{o, value, lexer.Position{File: name, Line: c.counts[name]}}
	c.given[o.Names[0]], c.all = arg, append(c.all, arg)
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

// skip reports input that is left out, as mksquashfs does.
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

func (c *Call) chooseDestination() error {
	if c.has("-stream") {
		c.Output.Path, c.Quiet = "-", true
		return nil
	}
	if c.Output.Path == "-" {
		return errors.New("to write the image to standard output, give -stream")
	}
	info, err := os.Stat(c.Output.Path)
	if err != nil || c.has("-noappend") || c.PrintStream {
		return nil //nolint:nilerr // writing reports it
	}
	if info.Mode().IsRegular() && info.Size() > 0 || info.Mode().Type() == os.ModeDevice {
		return fmt.Errorf("%s exists, and appending is not supported; give -noappend to replace it", c.Output.Path)
	}
	return nil
}

// Read returns the files that options name.
func (c *Call) Read() (paths []string) {
	for _, arg := range c.all {
		if arg.Value == "FILE" && arg.Names[0] != "-info-file" && arg.value != "-" {
			paths = append(paths, arg.value)
		}
	}
	return paths
}

// Archive returns the tar that the lines of [Call.Stream] point to, with no
// entries of its own, or nil. It is for [mogrify.Input.Image].
func (c *Call) Archive() *infile.Image {
	if c.tar != nil {
		c.tar.Root = tree.NewRoot()
	}
	return c.tar
}

// Close ends the life of the lines that point to standard input.
func (c *Call) Close() { c.images.Close() }
