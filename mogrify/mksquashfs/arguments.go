package mksquashfs

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"mogrify/lexer"
)

// An argument is one use of an option.
type argument struct {
	option *Option
	value  string         // what follows the option
	pos    lexer.Position // File is the option as it was written, and Line says which use of it this is
	index  int            // the place among all options of the command line, from 1
}

// name returns the first of the option's names.
func (a argument) name() string { return a.option.Names[0] }

// spelling returns the option's name as the user wrote it.
func (a argument) spelling() string { return a.pos.File }

func isOption(arg string) bool { return len(arg) > 1 && arg[0] == '-' }

// readOptions records the options up to the first argument that is not an option, and returns the rest.
func (c *Call) readOptions(known map[string]*Option, args []string) (rest []string, err error) {
	for len(args) > 0 && isOption(args[0]) {
		name, o := args[0], known[args[0]]
		args = args[1:]
		switch {
		case o == nil:
			suggestion := lexer.Suggest(name, slices.Collect(maps.Keys(known)))
			return nil, fmt.Errorf("unknown option %q%s", lexer.Shorten(name), suggestion)
		case o.Effect == Refused:
			return nil, fmt.Errorf("%s is not supported: %s", name, o.Help)
		case o.Value == "": // The option takes no argument.
			c.record(o, name, "")
		case len(args) == 0:
			return nil, fmt.Errorf("%s needs %s after it", name, o.Value)
		case name == "-e": // All the remaining arguments are files to exclude.
			for _, arg := range args {
				if known[arg] != nil {
					c.env.Warn(arg + " comes after -e, so it is a file to exclude and not an option; put -e last")
				}
				c.record(o, name, arg)
			}
			return nil, nil
		default:
			c.record(o, name, args[0])
			args = args[1:]
		}
	}
	return args, nil
}

// record adds one use of the option o, under the spelling that the command line has for it.
func (c *Call) record(o *Option, spelling, value string) {
	c.counts[spelling]++
	pos := lexer.Position{File: spelling, Line: c.counts[spelling]}
	arg := argument{option: o, value: value, pos: pos, index: len(c.all) + 1}
	c.given[o.Names[0]] = arg
	c.all = append(c.all, arg)
}

// has reports whether an option is given. Here and below, an option goes by the first of its Names.
func (c *Call) has(name string) bool { return c.given[name].option != nil }

// value returns the value of the last use of an option, or "" if the option is not given.
func (c *Call) value(name string) string { return c.given[name].value }

// uses returns the uses of any of the options, in order.
func (c *Call) uses(names ...string) []argument {
	return slices.DeleteFunc(slices.Clone(c.all), func(a argument) bool { return !slices.Contains(names, a.name()) })
}

// last returns the last use of any of the options, with that option's first name. The name
// is "" if none of the options is given.
func (c *Call) last(names ...string) (name string, arg argument) {
	for _, candidate := range names {
		if use := c.given[candidate]; use.index > arg.index {
			name, arg = candidate, use
		}
	}
	return name, arg
}

// number returns the value of an option, or 0 if it is not given.
func (c *Call) number(name string, least, most int) (int, error) {
	n, err := strconv.Atoi(c.value(name))
	if c.has(name) && (err != nil || n < least || n > most) {
		return 0, c.given[name].errorf("expected a number from %d to %d", least, most)
	}
	return n, nil
}

// errorf returns an error that starts with the option as it was written, and its value.
func (a argument) errorf(format string, args ...any) error {
	return fmt.Errorf("%s %s: %w", a.spelling(), lexer.Shorten(a.value), fmt.Errorf(format, args...))
}
