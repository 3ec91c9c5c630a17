package main

import (
	"cmp"

	"github.com/spf13/pflag"
)

// overlays is the flag --overlay, whose place among the files matters.
type overlays struct {
	flags  *pflag.FlagSet
	names  []string
	places []int // for each, how many files come before it
}

func (o *overlays) String() string { return "" }
func (o *overlays) Type() string   { return "string" }

func (o *overlays) Set(name string) error {
	if name == "" {
		return errEmptyName
	}
	o.names, o.places = append(o.names, name), append(o.places, o.flags.NArg())
	return nil
}

// among returns the files with the overlays in their places. An overlay before the
// first file would lie over nothing, so it goes to the end.
func (o *overlays) among(files []string) (all []string) {
	if o.names == nil {
		return files
	}
	if len(files) == 0 {
		files = []string{"-"}
	}
	for i, file := range files {
		all = append(all, file)
		for j, name := range o.names {
			if cmp.Or(o.places[j], len(files)) == i+1 {
				all = append(all, name)
			}
		}
	}
	return all
}
