package main

import (
	"cmp"
	"slices"

	"github.com/spf13/pflag"

	"mogrify/mogrify"
)

// inspectFlags are the flags of the commands that inspect one image: ls, cat and du.
type inspectFlags struct{ resolveFlags }

// declare adds the flags of resolve that make sense for one input and no output.
// If the command already uses the short name of a shared flag, as du uses -d, the shared flag gets only its
// long name.
func (f *inspectFlags) declare(flags *pflag.FlagSet) {
	shared := pflag.NewFlagSet("", pflag.ContinueOnError)
	shared.SortFlags = false
	f.resolveFlags.declare(shared)
	shared.VisitAll(func(flag *pflag.Flag) {
		if slices.Contains([]string{"depfile", "keep-root", "overlay"}, flag.Name) {
			return
		}
		if flags.ShorthandLookup(flag.Shorthand) != nil {
			flag.Shorthand = ""
		}
		flags.AddFlag(flag)
	})
}

// inspect opens an input and calls callback with its image. It fails if the input changes in the meantime.
func (f *inspectFlags) inspect(s *session, name string, callback func(*mogrify.Image) error) error {
	f.options.KeepTimes = true
	img, err := f.open(s, []string{name})
	if err != nil {
		return err
	}
	defer img.Close()
	err = callback(img)
	return cmp.Or(img.CheckUnchanged(), err)
}

// inspectEnvHelp returns the help on environment variables for the commands that write no image.
// The text below describes SOURCE_DATE_EPOCH, which does not clamp times in those commands.
func inspectEnvHelp() []table {
	return environmentWith("the time for a manifest that has no times; other times are not changed")
}
