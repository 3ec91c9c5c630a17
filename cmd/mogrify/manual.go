package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// writeManPages writes a page for each command into dir. They take their names
// from program, so that a second name gets pages of its own.
func writeManPages(program, dir string) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	for _, c := range commands() {
		if err := os.WriteFile(filepath.Join(dir, c.pageName(program)+".1"), []byte(c.manPage(program)), 0o666); err != nil {
			return err
		}
	}
	return nil
}

func (c *command) pageName(program string) string { return strings.TrimSuffix(program+"-"+c.name, "-") }

func (c *command) manPage(program string) string {
	var page strings.Builder
	fmt.Fprintf(&page, ".TH %s 1 \"\" \"mogrify %s\"\n.nh\n.ad l\n", strings.ToUpper(roff(c.pageName(program))), versionNumber())
	fmt.Fprintf(&page, ".SH NAME\n%s \\- %s\n", roff(c.pageName(program)), roff(c.summary))
	fmt.Fprintf(&page, ".SH SYNOPSIS\n.B %s\n%s\n", roff(strings.TrimSpace(program+" "+c.name)), roff(c.usage))
	fmt.Fprintf(&page, ".SH DESCRIPTION\n%s\n", strings.ReplaceAll(roff(c.about), "\n\n", "\n.PP\n"))
	for _, t := range c.allTables() {
		fmt.Fprintf(&page, ".SH %s\n", roff(strings.ToUpper(t.title)))
		for _, row := range t.rows {
			fmt.Fprintf(&page, ".TP\n\\fB%s\\fR\n%s\n", roff(strings.TrimSpace(row[0])), roff(row[1]))
		}
	}
	page.WriteString(".SH EXAMPLES\n")
	for _, e := range c.examples {
		fmt.Fprintf(&page, ".TP\n%s:\n\\fB%s\\fR\n", roff(e.says), roff(strings.ReplaceAll(e.line, "mogrify ", program+" ")))
	}
	var others []string
	for _, other := range commands() {
		if other.name != c.name {
			others = append(others, `\fB`+roff(other.pageName(program))+`\fR(1)`)
		}
	}
	fmt.Fprintf(&page, ".SH SEE ALSO\n%s\n", strings.Join(others, ",\n"))
	return page.String()
}

// roff quotes text, so that none of it is a request or an escape.
func roff(text string) string {
	text = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "~", `\(ti`, "\n.", "\n\\&.").Replace(text)
	if strings.HasPrefix(text, ".") {
		return `\&` + text
	}
	return text
}
