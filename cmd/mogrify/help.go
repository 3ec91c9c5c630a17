package main

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/pflag"

	"mogrify/emit"
	"mogrify/lexer"
)

// version is set by the linker in a release.
var version string

func versionNumber() string {
	if info, ok := debug.ReadBuildInfo(); version == "" && ok {
		return strings.TrimPrefix(info.Main.Version, "v")
	}
	return version
}

func versionText() string {
	return fmt.Sprintf("mogrify %s (%s, %s/%s)\n%s\n", versionNumber(), runtime.Version(), runtime.GOOS, runtime.GOARCH, strings.Join(emit.Codecs(), "\n"))
}

// isHelp reports whether the filter's arguments are "help [COMMAND]", and no file.
func (s *session) isHelp(args []string) bool {
	if s.linked || len(args) == 0 || len(args) > 2 || args[0] != "help" {
		return false
	}
	_, err := os.Stat(args[0])
	return err != nil
}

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
	value       string // the name of the value; "" if it takes none
	help        string
	choices     []string
}

func (c *command) options() (options []option) {
	flags, _ := c.flags()
	flags.VisitAll(func(f *pflag.Flag) {
		value, help := pflag.UnquoteUsage(f)
		options = append(options, option{f.Shorthand, f.Name, value, help, f.Annotations[choices]})
	})
	return options
}

// allTables returns the options and the command's own tables.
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

// help returns the text of --help for the command that title calls.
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

// write lays the table out in 79 columns.
func (t *table) write(text *strings.Builder) {
	const columns, widestTerm = 79, 26
	width := 0
	for _, row := range t.rows {
		if len(row[0]) <= widestTerm {
			width = max(width, len(row[0]))
		}
	}
	for _, row := range t.rows {
		line := fmt.Sprintf("  %-*s ", width, row[0])
		for i, word := range strings.Fields(row[1]) {
			if i == 0 && len(row[0]) > width || i > 0 && len(line)+1+len(word) > columns {
				text.WriteString(strings.TrimRight(line, " ") + "\n")
				line = strings.Repeat(" ", width+3)
			}
			line += " " + word
		}
		text.WriteString(line + "\n")
	}
}
