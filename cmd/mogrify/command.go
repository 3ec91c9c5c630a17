package main

import (
	"slices"

	"github.com/spf13/pflag"
)

// A command is one row of the table that parsing, help, the manual pages and
// the completions all come from.
type command struct {
	name     string // "" for the filter
	link     string // the program that it stands in for, when called by that name
	usage    string // what follows the name
	summary  string // a few words, in lower case
	about    string // paragraphs, wrapped at 79 columns
	tables   func() []table
	examples []example

	// printsLines, if set, reports whether this call prints a stream.
	printsLines func(s *session, flags *pflag.FlagSet) bool

	compares  bool // as for diff(1), status 1 is a difference and 2 is trouble
	newName   bool // the first release lacked it, so a manifest of that name is still filtered
	ownSyntax bool // it parses its arguments itself, and every fault is status 1

	// setup declares the flags, and returns what to run once they are parsed.
	// A word in backquotes in a flag's help names its value.
	setup func(flags *pflag.FlagSet) runner
}

type runner func(s *session, args []string) error

func always(*session, *pflag.FlagSet) bool { return true }

// unless is true of a call that has none of the flags.
func unless(names ...string) func(*session, *pflag.FlagSet) bool {
	return func(_ *session, flags *pflag.FlagSet) bool { return !slices.ContainsFunc(names, flags.Changed) }
}

type example struct{ says, line string }

// A table is a list of terms with their meanings, for help.
type table struct {
	title string
	rows  [][2]string
}

func commands() []command {
	return []command{
		filterCommand(),
		scanCommand(),
		actionsCommand(),
		muddleCommand(),
		featuresCommand(),
		resolveCommand(),
		emitCommand(),
		diffCommand(),
		lsCommand(),
		catCommand(),
		duCommand(),
		indexCommand(),
		mksquashfsCommand(),
		sqfstarCommand(),
	}
}

func isLink(name string) bool {
	return slices.ContainsFunc(commands(), func(c command) bool { return c.link == name })
}

func (c *command) flags() (*pflag.FlagSet, runner) {
	flags := pflag.NewFlagSet(c.name, pflag.ContinueOnError)
	flags.SortFlags, flags.Usage = false, func() {}
	run := c.setup(flags)
	if !c.ownSyntax {
		flags.BoolP("help", "?", false, "print this help")
	}
	return flags, run
}

// choices is the annotation of a flag that lists its values for completion.
const choices = "choices"

// offer names the values that a shell completes for a flag.
func offer(flags *pflag.FlagSet, name string, values ...string) {
	_ = flags.SetAnnotation(name, choices, values) // fails only for an unknown flag, which a test finds
}
