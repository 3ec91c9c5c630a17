// Package mksquashfs translates the command lines of mksquashfs 4.7 and sqfstar. Arguments go
// in, and a tree, rules for that tree and options for emit come out. [Parse] reads the arguments
// into a [Call], which has the options. [Call.Scan] reads the sources, and returns their tree and
// the rules. [Call.Stream] returns both as lines.
//
// Start reading at [Parse], and then at translate.go, which lists the steps of a scan.
package mksquashfs

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/lexer"
)

// A Call is a command line that has been read.
type Call struct {
	Output  emit.Output
	Options emit.Options

	Help, Version bool   // whether only to print the help or the version
	Fix           string // if set, the only job is to call [Fix] on this image
	PrintStream   bool   // whether to print the lines rather than write an image
	Quiet         bool   // whether to omit the summary
	NoProgress    bool   // whether to omit the progress bar
	Percentage    bool   // whether to print the progress as numbers
	InfoFile      string // where to list the entries; "-" is standard output

	env       Env
	isSqfstar bool
	sources   []string            // nil if the only source is "-"
	given     map[string]argument // the last use of each option, keyed by its main name, Option.Names[0]
	all       []argument          // every use of an option, in order
	counts    map[string]int      // the uses of each option so far, by the name as it was written
	images    infile.Set          // the tar, the zips, and the image that is appended to
	failure   error               // under -exit-on-error, the first input that was skipped
}

// Env is what a call needs from its process.
type Env struct {
	Stdin *os.File
	Epoch *int64 // SOURCE_DATE_EPOCH
	Warn  func(message string)
	Print func(text string) // takes the logs of actions that run during the scan; may be nil
}

var errOrder = errors.New("the sources and the image come first, and then the options; -help lists them")

func newCall(env Env) *Call {
	if env.Print == nil {
		env.Print = func(string) {}
	}
	return &Call{env: env, given: map[string]argument{}, counts: map[string]int{}}
}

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
	if err := c.chooseOtherJob(); err != nil || c.hasOtherJob() {
		return c, err
	}
	if first < 2 { // At least one source and the image must come before the options.
		return nil, errOrder
	}
	if sources := args[:first-1]; !slices.Equal(sources, []string{"-"}) {
		c.sources = sources
	}
	return c, c.configure(args[first-1])
}

// chooseOtherJob sets c.Help, c.Version and c.Fix, which ask for something other than a new image.
func (c *Call) chooseOtherJob() error {
	// Scripts use the exit status of -help-comp to learn whether a compressor exists.
	name := c.value("-help-comp")
	if c.has("-help-comp") && name != "all" && name != "list" && compressors[name].options == nil {
		return c.given["-help-comp"].errorf(compressorList)
	}
	c.Help = c.has("-help") || c.has("-help-option") || c.has("-help-comp")
	c.Version = c.has("-version")
	c.Fix = c.value("-fix")
	return nil
}

func (c *Call) hasOtherJob() bool { return c.Help || c.Version || c.Fix != "" }

// configure checks the options, and sets the exported fields. The argument is the path of the output.
func (c *Call) configure(image string) error {
	c.Output = emit.Output{Path: image, Type: "squashfs"}
	c.PrintStream = c.has("-print-stream")
	c.Quiet = c.has("-quiet")
	c.Percentage = c.has("-percentage")
	c.InfoFile = c.value("-info-file")
	if c.InfoFile == "" && c.has("-info") {
		c.InfoFile = "-"
	}
	c.NoProgress = c.has("-no-progress") || c.Percentage
	steps := []func() error{
		c.checkConflicts, c.checkSourceOptions, c.chooseDestination, c.chooseEmitOptions, c.chooseAppending,
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// reportSkipped warns of input that is left out. Under -exit-on-error it records the error
// instead, and the call fails after the current step.
func (c *Call) reportSkipped(err error) {
	if c.has("-exit-on-error") {
		c.failure = cmp.Or(c.failure, err)
	} else {
		c.env.Warn(err.Error())
	}
}

// checkConflicts rejects options that contradict each other.
func (c *Call) checkConflicts() error {
	var stdinReaders []string
	for _, arg := range c.uses("-tar", "-cpiostyle", "-cpiostyle0", "-pf") {
		// The options that take no argument always read standard input, and -pf does if its file is "-".
		takesNoArgument := arg.option.Value == ""
		if (takesNoArgument || arg.value == "-") && !slices.Contains(stdinReaders, arg.spelling()) {
			stdinReaders = append(stdinReaders, arg.spelling())
		}
	}
	reader, _ := c.last("-tar", "-cpiostyle", "-cpiostyle0")
	timeOption, _ := c.last("-mkfs-time", "-inode-time", "-repro-time")
	xattrOption, _ := c.last("-xattrs-exclude", "-xattrs-include", "-xattrs-add")
	switch {
	case len(stdinReaders) > 1:
		return fmt.Errorf("%s both read standard input", strings.Join(stdinReaders[:2], " and "))
	case reader != "" && c.sources != nil:
		return fmt.Errorf("%s reads standard input, so the only source is -", reader)
	case timeOption != "" && c.env.Epoch != nil && c.value(timeOption) != newestTime:
		return fmt.Errorf("SOURCE_DATE_EPOCH and %s both set the time; leave one out", c.given[timeOption].spelling())
	case xattrOption != "" && c.has("-no-xattrs") && !c.has("-xattrs"):
		return fmt.Errorf("-no-xattrs and %s contradict each other", xattrOption)
	case c.has("-stream") && (c.InfoFile == "-" || c.Percentage):
		return errors.New("-stream needs standard output for itself, so it cannot go with -info or -percentage")
	}
	return nil
}

// checkSourceOptions checks the options that apply only to some kinds of source.
func (c *Call) checkSourceOptions() error {
	reader, _ := c.last("-tar", "-cpiostyle", "-cpiostyle0")
	switch {
	case c.has("-zip") && reader != "":
		return fmt.Errorf("-zip and %s contradict each other", reader)
	case c.has("-zip") && c.sources == nil:
		return errors.New("-zip needs the zips as sources, and does not read standard input")
	}
	for _, arg := range c.uses("-dereference", "-deref", "-deref-path") {
		if arg.name() == "-deref" && arg.value != "keep" && arg.value != "delete" {
			return arg.errorf("expected keep or delete")
		}
		if err := c.checkCanFollow(arg.spelling()); err != nil {
			return err
		}
	}
	return nil
}

// checkCanFollow fails if the sources are archives or a list of paths, in which links cannot be
// followed. The argument names the option or action that asks to follow links.
func (c *Call) checkCanFollow(option string) error {
	if name, arg := c.last("-tar", "-zip", "-cpiostyle", "-cpiostyle0"); name != "" {
		return fmt.Errorf("%s follows links in directories that are scanned, so it cannot go with %s",
			option, arg.spelling())
	}
	return nil
}

// chooseDestination sends the image to standard output under -stream, and refuses "-" as the image otherwise.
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

// Read returns the paths of the input files that options name, and of the zips.
func (c *Call) Read() (paths []string) {
	if c.has("-zip") {
		paths = slices.Clone(c.sources)
	}
	for _, arg := range c.all {
		takesFile := arg.option.Value == "FILE"
		if takesFile && arg.name() != "-info-file" && arg.value != "-" {
			paths = append(paths, arg.value)
		}
	}
	return paths
}

// Close frees the archives and the copies of standard input. Contents that
// come from them cannot be read afterwards.
func (c *Call) Close() { c.images.Close() }
