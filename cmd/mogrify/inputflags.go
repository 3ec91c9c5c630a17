package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"mogrify/mogrify"
)

// inputFlags are the flags of every command that reads lines.
type inputFlags struct {
	macros, includeDirs []string
	depfile             string
	warnUnused          bool
}

func (f *inputFlags) declare(flags *pflag.FlagSet) {
	flags.StringArrayVarP(&f.macros, "define", "D", nil, "`NAME=VALUE` replaces $(NAME) with VALUE")
	flags.StringArrayVarP(&f.includeDirs, "include-dir", "I", nil, "also look for input files and includes in `DIR`")
	flags.VarP(fileNameFlag{&f.depfile}, "depfile", "M", "write the dependencies to `FILE`, as a make rule")
	flags.BoolVar(&f.warnUnused, "warn-unused", false, "warn about transforms and rules that match nothing")
}

// stdinPath leads to the file that the shell has opened as stdin. Checking the outputs against
// this path keeps them from overwriting that file.
const stdinPath = "/dev/stdin"

func readsStdin(files []string) bool { return len(files) == 0 || slices.Contains(files, "-") }

// input returns the library's input for the files and the flags.
func (f *inputFlags) input(s *session, files []string) (mogrify.Input, error) {
	in := mogrify.Input{
		Files:       files,
		Stdin:       s.stdin,
		IncludeDirs: f.includeDirs,
		Macros:      make(map[string]string, len(f.macros)),
	}
	for _, definition := range f.macros {
		name, value, ok := strings.Cut(definition, "=")
		if !ok || name == "" {
			// As in pkgmogrify, the exit status is statusBadInput and not statusBadUsage, so this is a plain error.
			return in, fmt.Errorf("-D %s: a macro is defined as NAME=VALUE", definition)
		}
		in.Macros[name] = value
	}
	return in, nil
}
