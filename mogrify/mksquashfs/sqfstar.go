package mksquashfs

import (
	"errors"
	"slices"
)

// notInSqfstar lists the options that sqfstar lacks, each by the first of its Names. The real sqfstar
// also lacks actions and -max-depth, but mogrify allows them, as it does for mksquashfs -tar.
var notInSqfstar = []string{
	"-noappend", "-root-becomes", "-no-recovery", "-recovery-path", "-recover",
	"-tar", "-zip", "-cpiostyle", "-cpiostyle0", "-no-strip", "-keep-as-directory",
	"-one-file-system", "-one-file-system-x",
	"-dereference", "-deref", "-deref-path", "-e", "-wildcards", "-sort", "-tailends", "-no-exports",
	"-single-reader", "-log",
}

// SqfstarOptions is [Options] for sqfstar.
func SqfstarOptions() []Option {
	ownHelp := map[string]string{
		"-no-tailends": "do not pack the ends of large files into fragments",
		"-regex":       "excludes are regular expressions, and not globs",
	}
	all := []Option{{Names: []string{"-force"}, Effect: Works, Help: "replace an image that exists"}}
	for _, o := range Options() {
		if help, ok := ownHelp[o.Names[0]]; ok {
			o.Help = help
		}
		if !slices.Contains(notInSqfstar, o.Names[0]) {
			all = append(all, o)
		}
	}
	return all
}

// ParseSqfstar reads the command line of sqfstar: [OPTION]... DEST [EXCLUDE]...
func ParseSqfstar(args []string, env Env) (*Call, error) {
	c := newCall(env)
	c.isSqfstar = true
	mksquashfsOptions, sqfstarOptions := byName(Options()), byName(SqfstarOptions())
	// sqfstar is mksquashfs with -tar and -wildcards. Error messages refer to either option as "sqfstar".
	c.record(mksquashfsOptions["-tar"], "sqfstar", "")
	c.record(mksquashfsOptions["-wildcards"], "sqfstar", "")
	rest, err := c.readOptions(sqfstarOptions, args)
	if err != nil {
		return nil, err
	}
	// Options such as -help, -version and -fix write no new image, so the other arguments do not matter.
	if err := c.chooseOtherJob(); err != nil || c.hasOtherJob() {
		return c, err
	}
	if len(rest) == 0 && c.has("-stream") {
		rest = []string{"-"} // With -stream, the name of the image may be left out.
	}
	if len(rest) == 0 {
		return nil, errors.New("the options come first, then the image, and then what to exclude; -help lists them")
	}
	for _, arg := range rest[1:] {
		if sqfstarOptions[arg] != nil {
			c.env.Warn(arg + " comes after the image, so it is a file to exclude and not an option; " +
				"put the options first")
		}
		c.record(mksquashfsOptions["-e"], "exclude", arg)
	}
	return c, c.configure(rest[0])
}
