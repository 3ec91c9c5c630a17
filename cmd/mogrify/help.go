package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"mogrify/lexer"
)

// isHelp reports whether the filter's arguments are "help [COMMAND]". If a file named help
// exists, they are the names of manifests instead.
func (s *session) isHelp(args []string) bool {
	if s.viaLink || len(args) == 0 || len(args) > 2 || args[0] != "help" {
		return false
	}
	_, err := os.Stat(args[0])
	return err != nil
}

// help prints the help of the command in topic, which has at most one word.
func (s *session) help(topic []string) error {
	name := strings.Join(topic, "")
	for _, c := range commands() {
		if c.name == name {
			return s.print(c.help(s.title(c)))
		}
	}
	_, names := subcommands()
	return usagef("there is no command %q%s", name, lexer.Suggest(name, names))
}

// An option is a flag as help, the manual and the completions show it.
type option struct {
	short, long string // without dashes; short may be ""
	value       string // the name of the value, or "" if the flag takes none
	help        string
	choices     []string // the values that a shell offers, or nil
}

func (c *command) options() (options []option) {
	flags, _ := c.flags()
	flags.VisitAll(func(f *pflag.Flag) {
		value, help := pflag.UnquoteUsage(f)
		options = append(options, option{
			short:   f.Shorthand,
			long:    f.Name,
			value:   value,
			help:    help,
			choices: f.Annotations[choices],
		})
	})
	return options
}

// allTables returns a table of the options, followed by the command's own tables.
func (c *command) allTables() (tables []table) {
	var rows [][2]string
	for _, o := range c.options() {
		term := "    --" + o.long
		if o.short != "" {
			term = "-" + o.short + ", --" + o.long
		}
		rows = append(rows, [2]string{strings.TrimRight(term+" "+o.value, " "), o.help})
	}
	if rows != nil {
		tables = append(tables, table{"Options", rows})
	}
	if c.tables != nil {
		tables = append(tables, c.tables()...)
	}
	return tables
}

// help returns the text of --help. The title is what a user types to run the command.
func (c *command) help(title string) string {
	var text strings.Builder
	fmt.Fprintf(&text, "Usage: %s %s\n", title, c.usage)
	if c.name == "" && !isLink(title) {
		fmt.Fprintf(&text, "       %s COMMAND [ARGUMENT]...\n", title)
	}
	fmt.Fprintf(&text, "\n%s\n", c.about)
	for _, t := range c.allTables() {
		fmt.Fprintf(&text, "\n%s:\n", t.title)
		t.write(&text)
	}
	text.WriteString("\nExamples:\n")
	for _, e := range c.examples {
		fmt.Fprintf(&text, "  # %s\n  %s\n", e.says, e.line)
	}
	return text.String()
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
				line = strings.Repeat(" ", termWidth+3)
			}
			line += " " + word
		}
		text.WriteString(line + "\n")
	}
}
