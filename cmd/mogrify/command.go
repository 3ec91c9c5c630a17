package main

import (
	"slices"

	"github.com/spf13/pflag"
)

// A command is one row of the table that parsing, help, the manual pages and
// the completions all come from.
type command struct {
	name     string // "" for the filter
	link     string // the program that the command replaces, such as mksquashfs; see isLink
	usage    string // what follows the name in the usage line
	summary  string // a few words, in lower case
	about    string // paragraphs, wrapped at 79 columns
	tables   func() []table
	examples []example

	// flagGroups divide a long list of flags by job. A flag in no group is listed last.
	flagGroups []flagGroup
	// manualTables are too long for --help, and appear only in the manual page.
	manualTables func() []table

	// printsLines, if set, reports whether this call prints a stream of action lines on stdout.
	printsLines func(s *session, flags *pflag.FlagSet) bool

	compares  bool // As for diff(1), status 1 means a difference and status 2 an error.
	ownSyntax bool // The command parses its arguments itself, and every error is status 1.
	// shadowedByManifest is set for a command that the first release lacked. If the current directory
	// has a manifest with the command's name, mogrify filters that manifest and does not run the command.
	shadowedByManifest bool

	// setup declares the flags, and returns what to run once they are parsed.
	// A word in backquotes in a flag's help names its value.
	setup func(flags *pflag.FlagSet) runner
}

// A runner runs a command. It gets the arguments that are left after the flags have been parsed.
type runner func(s *session, args []string) error

// always returns true. A command that prints a stream in every call uses this function as its printsLines.
func always(*session, *pflag.FlagSet) bool { return true }

// unless returns a value for printsLines. The command prints a stream unless one of the named flags is given.
func unless(names ...string) func(*session, *pflag.FlagSet) bool {
	return func(_ *session, flags *pflag.FlagSet) bool { return !slices.ContainsFunc(names, flags.Changed) }
}

type example struct{ description, line string }

// A flagGroup is a heading in the help, with the long names of the flags below it.
type flagGroup struct {
	title string
	names []string
}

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

// isLink reports whether name is a program that mogrify replaces, such as mksquashfs. Mogrify acts as that
// program when it is run through a link with that name.
func isLink(name string) bool {
	return slices.ContainsFunc(commands(), func(c command) bool { return c.link == name })
}

// flags returns a new set of the command's flags, and the runner that reads their values.
func (c *command) flags() (*pflag.FlagSet, runner) {
	flags := pflag.NewFlagSet(c.name, pflag.ContinueOnError)
	flags.SortFlags = false
	flags.Usage = func() {} // The help is printed by [session.dispatch], and not by pflag.
	run := c.setup(flags)
	if !c.ownSyntax {
		flags.BoolP("help", "?", false, "print this help")
	}
	return flags, run
}

// choicesAnnotation is the key under which a flag lists its values for completion.
const choicesAnnotation = "choices"

// setCompletions names the values that a shell completes for a flag.
func setCompletions(flags *pflag.FlagSet, name string, values ...string) {
	_ = flags.SetAnnotation(name, choicesAnnotation, values) // This fails only for an unknown flag.
}
