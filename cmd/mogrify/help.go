package main

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"mogrify/emit"
	"mogrify/lexer"
)

// isHelp reports whether the filter's arguments are "help [COMMAND]". If a file named help
// exists, the arguments are the names of manifests instead.
func (s *session) isHelp(args []string) bool {
	if s.viaLink || len(args) == 0 || len(args) > 2 || args[0] != "help" {
		return false
	}
	_, err := os.Stat(args[0])
	return err != nil
}

// settingsTopic is the one topic of "mogrify help" that is not a command.
const settingsTopic = "settings"

// help prints the help for topic, which is the list of arguments after "help" and has at most one word.
// With no word, it prints the help of the filter, which is the command whose name is "".
func (s *session) help(topic []string) error {
	name := strings.Join(topic, "")
	if name == settingsTopic {
		return s.print(settingsHelp())
	}
	for _, c := range commands() {
		if c.name == name {
			return s.print(c.help(s.commandLine(c)))
		}
	}
	_, names := subcommands()
	return usagef("there is no command %q%s", name, lexer.Suggest(name, append(names, settingsTopic)))
}

func settingsHelp() string {
	var text strings.Builder
	text.WriteString(`Give a setting to emit as -X and the name in this table. A name without a
format in front applies to each format that its line lists. To apply it to one
format only, write -X FORMAT.NAME=VALUE. In a stream, always write the format:
set name=FORMAT.NAME value=VALUE
`)
	writeTables(&text, settingsTables())
	return text.String()
}

// settingsTables returns the help on the settings for -X. The settings of ext3 and ext2 are those of ext4,
// so they are listed only under ext4.
func settingsTables() []table {
	rows := slices.DeleteFunc(emit.Tunings(), func(row [2]string) bool {
		return strings.HasPrefix(row[0], "ext3.") || strings.HasPrefix(row[0], "ext2.")
	})
	rows = append(rows, [2]string{"ext3.NAME, ext2.NAME", "the same as ext4.NAME, for those filesystems"})
	return []table{{"Settings for -X", rows}}
}

// An option is a flag as help, the manual and the completions show it.
type option struct {
	short, long string // without dashes; short may be ""
	value       string // the name of the value, or "" if the flag takes none
	help        string
	choices     []string // the values that a shell offers, or nil
}

// options returns the flags of the command that are not hidden, in the order of their declaration.
func (c *command) options() (options []option) {
	flags, _ := c.flags()
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Hidden {
			return
		}
		value, help := pflag.UnquoteUsage(f)
		options = append(options, option{
			short:   f.Shorthand,
			long:    f.Name,
			value:   value,
			help:    help,
			choices: f.Annotations[choicesAnnotation],
		})
	})
	return options
}

// row returns the option as a row of a table.
func (o *option) row() [2]string {
	term := "    --" + o.long
	if o.short != "" {
		term = "-" + o.short + ", --" + o.long
	}
	return [2]string{strings.TrimRight(term+" "+o.value, " "), o.help}
}

// optionTables returns a table for each group of flags, and a last table for the remaining flags.
func (c *command) optionTables() (tables []table) {
	remaining := c.options()
	for _, group := range c.flagGroups {
		t := table{title: group.title}
		for _, name := range group.names {
			i := slices.IndexFunc(remaining, func(o option) bool { return o.long == name })
			t.rows = append(t.rows, remaining[i].row())
			remaining = slices.Delete(remaining, i, i+1)
		}
		tables = append(tables, t)
	}
	last := table{title: "Options"}
	if tables != nil {
		last.title = "Other options"
	}
	for _, o := range remaining {
		last.rows = append(last.rows, o.row())
	}
	if last.rows != nil {
		tables = append(tables, last)
	}
	return tables
}

// allTables returns the tables of the options, followed by the command's own tables.
func (c *command) allTables() []table {
	tables := c.optionTables()
	if c.tables != nil {
		tables = append(tables, c.tables()...)
	}
	return tables
}

// help returns the text of --help. The title is what a user types to run the command.
func (c *command) help(title string) string {
	var text strings.Builder
	fmt.Fprintf(&text, "Usage: %s %s\n", title, c.usage)
	// The filter's help also shows how to run a command, unless the program was called as pkgmogrify.
	if c.name == "" && !isLink(title) {
		fmt.Fprintf(&text, "       %s COMMAND [ARGUMENT]...\n", title)
	}
	fmt.Fprintf(&text, "\n%s\n", c.about)
	writeTables(&text, c.allTables())
	text.WriteString("\nExamples:\n")
	for _, e := range c.examples {
		fmt.Fprintf(&text, "  # %s\n  %s\n", e.description, e.line)
	}
	return text.String()
}

func writeTables(text *strings.Builder, tables []table) {
	for _, t := range tables {
		fmt.Fprintf(text, "\n%s:\n", t.title)
		t.write(text)
	}
}

// write lays the table out in 79 columns, with the terms on the left and their meanings wrapped
// on the right. A very long term gets a line of its own.
func (t *table) write(text *strings.Builder) {
	const (
		lineWidth    = 79
		maxTermWidth = 26
	)
	termWidth := 0
	for _, row := range t.rows {
		if len(row[0]) <= maxTermWidth {
			termWidth = max(termWidth, len(row[0]))
		}
	}
	for _, row := range t.rows {
		term, meaning := row[0], row[1]
		line := fmt.Sprintf("  %-*s ", termWidth, term)
		for i, word := range strings.Fields(meaning) {
			followsLongTerm := i == 0 && len(term) > termWidth
			overflows := i > 0 && len(line)+1+len(word) > lineWidth
			if followsLongTerm || overflows {
				text.WriteString(strings.TrimRight(line, " ") + "\n")
				line = strings.Repeat(" ", termWidth+3) // Two spaces precede a term, and one follows it.
			}
			line += " " + word
		}
		text.WriteString(line + "\n")
	}
}
