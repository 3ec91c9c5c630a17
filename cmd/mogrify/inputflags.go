package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"mogrify/mogrify"
)

// inputFlags are those of every command that reads lines.
type inputFlags struct {
	macros, includeDirs []string
	depfile             string
	warnUnused          bool
}

func (f *inputFlags) declare(flags *pflag.FlagSet) {
	flags.StringArrayVarP(&f.macros, "define", "D", nil, "define the macro $(NAME) by `NAME=VALUE`")
	flags.StringArrayVarP(&f.includeDirs, "include-dir", "I", nil, "look in `DIR` too for input files and includes")
	flags.VarP(fileName{&f.depfile}, "depfile", "M", "write a Make rule that lists all that was read to `FILE`")
	flags.BoolVar(&f.warnUnused, "warn-unused", false, "warn of each transform or rule that matched nothing")
}

// stdinPath is how a check for overlaps finds the file that the shell opened as stdin.
const stdinPath = "/dev/stdin"

func readsStdin(files []string) bool { return len(files) == 0 || slices.Contains(files, "-") }

func (f *inputFlags) input(s *session, files []string) (mogrify.Input, error) {
	in := mogrify.Input{Files: files, Stdin: s.stdin, IncludeDirs: f.includeDirs, Macros: make(map[string]string, len(f.macros))}
	for _, definition := range f.macros {
		name, value, ok := strings.Cut(definition, "=")
		if !ok || name == "" { // bad input, not bad usage, as in pkgmogrify
			return in, fmt.Errorf("-D %s: a macro is defined as NAME=VALUE", definition)
		}
		in.Macros[name] = value
	}
	return in, nil
}
