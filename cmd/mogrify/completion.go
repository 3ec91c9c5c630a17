package main

import (
	"fmt"
	"strings"
	"unicode"
)

// printCompletion prints the completion script for a shell.
func printCompletion(s *session, shell string) error {
	generators := map[string]func(program string) string{
		"bash": bashCompletion,
		"zsh":  zshCompletion,
		"fish": fishCompletion,
	}
	generate, ok := generators[shell]
	if !ok {
		return usagef("--completion must be bash, zsh or fish, not %q", shell)
	}
	// A name that needs quotes is refused, because the scripts contain the program's name unquoted.
	needsQuotes := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_.", r)
	}
	if strings.ContainsFunc(s.name, needsQuotes) {
		return fmt.Errorf("a shell cannot complete a program named %q", s.name)
	}
	return s.print(generate(s.name) + "# " + generatedMarker)
}

// spellings returns the ways to write the option. It leaves out -?, which is a wildcard to a shell.
func (o *option) spellings() []string {
	if o.short == "" || o.short == "?" {
		return []string{"--" + o.long}
	}
	return []string{"-" + o.short, "--" + o.long}
}

// subcommands returns all commands but the filter, and their names.
func subcommands() (named []command, names []string) {
	named = commands()[1:] // The filter is the first row.
	for _, c := range named {
		names = append(names, c.name)
	}
	return named, names
}

// singleQuoted quotes text for bash and zsh.
func singleQuoted(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

func bashCompletion(program string) string {
	var script strings.Builder
	named, names := subcommands()
	fmt.Fprintf(&script, `_%s() {
	local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD-1]} flags= words=
	case ${COMP_WORDS[1]} in
`, program)
	for _, c := range append(named, filterCommand()) {
		var flags []string
		pattern := c.name
		if pattern == "" {
			pattern = "*"
		}
		fmt.Fprintf(&script, "\t%s)\n\t\tcase $before in\n", pattern)
		for _, o := range c.options() {
			flags = append(flags, o.spellings()...)
			if o.choices != nil {
				values := singleQuoted(strings.Join(o.choices, " "))
				fmt.Fprintf(&script, "\t\t%s) words=%s ;;\n", strings.Join(o.spellings(), "|"), values)
			}
		}
		fmt.Fprintf(&script, "\t\tesac\n\t\tflags=%s ;;\n", singleQuoted(strings.Join(flags, " ")))
	}
	fmt.Fprintf(&script, `	esac
	[[ $COMP_CWORD == 1 ]] && words=%s
	[[ $word == -* ]] && words=$flags
	mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
}
complete -o default -F _%[2]s %[2]s
`, singleQuoted(strings.Join(names, " ")), program)
	return script.String()
}

func zshCompletion(program string) string {
	var script strings.Builder
	writeArguments := func(c command) {
		script.WriteString("\t_arguments -s")
		for _, o := range c.options() {
			spec := "[" + strings.NewReplacer("[", `\[`, "]", `\]`).Replace(o.help) + "]"
			switch {
			case o.choices != nil:
				spec += ":" + o.value + ":(" + strings.Join(o.choices, " ") + ")"
			case o.value != "":
				spec += ":" + o.value + ":_files"
			}
			for _, spelling := range o.spellings() {
				fmt.Fprintf(&script, " \\\n\t\t%s", singleQuoted("*"+spelling+spec))
			}
		}
		script.WriteString(" \\\n\t\t'*:file:_files' ;;\n")
	}
	named, names := subcommands()
	// The script switches on the first argument, with a digit in front: 1 if the cursor is past that
	// argument, and otherwise 0.
	fmt.Fprintf(&script, "#compdef %s\ncase $(( CURRENT > 2 ))$words[2] in\n", program)
	for _, c := range named {
		fmt.Fprintf(&script, "1%s)\n\tshift words; (( CURRENT-- ))\n", c.name)
		writeArguments(c)
	}
	script.WriteString("*)\n\t(( CURRENT == 2 )) && compadd -- " + strings.Join(names, " ") + "\n")
	writeArguments(filterCommand())
	return script.String() + "esac\n"
}

func fishCompletion(program string) string {
	var script strings.Builder
	escaper := strings.NewReplacer(`\`, `\\`, "'", `\'`)
	quoted := func(text string) string { return "'" + escaper.Replace(text) + "'" }
	_, names := subcommands()
	for _, c := range commands() {
		condition := "not __fish_seen_subcommand_from " + strings.Join(names, " ")
		if c.name != "" {
			condition = "__fish_seen_subcommand_from " + c.name
			fmt.Fprintf(&script, "complete -c %s -n __fish_is_first_arg -a %s -d %s\n",
				program, c.name, quoted(c.summary))
		}
		for _, o := range c.options() {
			fmt.Fprintf(&script, "complete -c %s -n %s -l %s -d %s", program, quoted(condition), o.long, quoted(o.help))
			if len(o.spellings()) > 1 { // The option has a short form other than -?.
				script.WriteString(" -s " + o.short)
			}
			switch {
			case o.choices != nil:
				script.WriteString(" -x -a " + quoted(strings.Join(o.choices, " ")))
			case o.value != "":
				script.WriteString(" -r")
			}
			script.WriteString("\n")
		}
	}
	return script.String()
}
