package main

import (
	"fmt"
	"strings"

	"github.com/spf13/pflag"

	"mogrify/lexer"
	"mogrify/mogrify/actions"
)

func actionsCommand() command {
	return command{
		name:    "actions",
		usage:   "[-e ACTION]... [FILE...]",
		summary: "print mksquashfs actions as rule lines",
		about: `Compiles each ACTION, and then each FILE, to a rule line that works for every
input and every type of image. An action is NAME(ARGUMENT, ...)@TESTS, as
in mksquashfs. A file has one action on each line. # starts a comment, and a \
at the end of a line continues the line. With no arguments, or with the FILE -,
the actions are read from standard input.`,
		examples: []example{
			{
				"Slim a tar on its way to an image",
				"{ mogrify scan root.tar; mogrify actions slim.act; } | mogrify emit -o root.sqfs",
			},
			{
				"Give actions on the command line",
				"mogrify actions -e 'exclude@name(*.o)' -e 'chmod(go-w)@type(f)' > slim.p5m",
			},
		},
		printsLines: always,
		setup: func(flags *pflag.FlagSet) runner {
			texts := flags.StringArrayP("action", "e", nil, "compile this `ACTION`")
			return func(s *session, files []string) error { return runActions(s, *texts, files) }
		},
	}
}

// runActions compiles and prints the actions in texts, which are the values of -e, and then those in files.
func runActions(s *session, texts, files []string) error {
	var lines []lexer.Action
	for i, text := range texts {
		line, err := actions.Compiler{Warn: s.warn}.One(text, lexer.Position{File: "-e", Line: i + 1})
		if err != nil {
			return err
		}
		lines = append(lines, line)
	}
	if len(texts)+len(files) == 0 {
		files = []string{"-"}
	}
	for _, name := range files {
		more, err := compileActionFile(s, name)
		if err != nil {
			return err
		}
		lines = append(lines, more...)
	}
	return s.printCompiled(lines, "actions")
}

// compileActionFile compiles the actions in a file. The name "-" is standard input.
func compileActionFile(s *session, name string) (_ []lexer.Action, err error) {
	var text string
	if name == "-" {
		name = "<stdin>"
		text, err = lexer.ReadText(name, s.stdin)
	} else {
		text, err = lexer.ReadFile(name)
	}
	if err != nil && strings.Contains(name, "@") { // The name looks like an action, NAME@TESTS.
		return nil, fmt.Errorf("%w; an action on the command line needs -e", err)
	}
	if err != nil {
		return nil, err
	}
	return actions.Compiler{Warn: s.warn}.File(name, text)
}

// printCompiled prints the lines that a compiler has made. If there are none, it prints a comment
// such as "# no actions", where the argument what supplies the last word. Without that comment, the next
// mogrify in a pipeline would take its empty input as a sign that this command had failed.
func (s *session) printCompiled(lines []lexer.Action, what string) error {
	if len(lines) == 0 {
		return s.print("# no " + what + "\n")
	}
	var text []byte
	for i := range lines {
		text = append(lines[i].Append(text), '\n')
	}
	return s.print(string(text))
}
