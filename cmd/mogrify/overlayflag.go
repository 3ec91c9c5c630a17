package main

import "github.com/spf13/pflag"

// An overlayFlag is the value of --overlay. An overlay is an input like any file, and the order
// of inputs matters, so the flag remembers its position among the files.
type overlayFlag struct {
	flags     *pflag.FlagSet
	names     []string
	positions []int // for each name, the number of files before it on the command line
}

func (o *overlayFlag) String() string { return "" }
func (o *overlayFlag) Type() string   { return "string" }

func (o *overlayFlag) Set(name string) error {
	if name == "" {
		return errEmptyName
	}
	o.names = append(o.names, name)
	o.positions = append(o.positions, o.flags.NArg()) // While parsing, NArg counts the files so far.
	return nil
}

// insertInto returns the files with the overlays inserted at their positions. If there is no
// --base, an overlay before the first file would have nothing under it, so that overlay goes to the end.
func (o *overlayFlag) insertInto(files []string, hasBase bool) (inputs []string) {
	if o.names == nil {
		return files
	}
	if len(files) == 0 && !hasBase {
		files = []string{"-"} // The overlays go on top of standard input.
	}
	for position := range len(files) + 1 {
		if position > 0 {
			inputs = append(inputs, files[position-1])
		}
		for i, name := range o.names {
			wanted := o.positions[i]
			if wanted == 0 && !hasBase {
				wanted = len(files)
			}
			if wanted == position {
				inputs = append(inputs, name)
			}
		}
	}
	return inputs
}
