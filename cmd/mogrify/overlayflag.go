package main

import (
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

// among returns the files with the overlays in their places. Without a base, an
// overlay before the first file would lie over nothing, so it goes to the end.
func (o *overlays) among(files []string, hasBase bool) (all []string) {
	if o.names == nil {
		return files
	}
	if len(files) == 0 && !hasBase {
		files = []string{"-"}
	}
	for place := range len(files) + 1 {
		if place > 0 {
			all = append(all, files[place-1])
		}
		for i, name := range o.names {
			wanted := o.places[i]
			if wanted == 0 && !hasBase {
				wanted = len(files)
			}
			if wanted == place {
				all = append(all, name)
			}
		}
	}
	return all
}
