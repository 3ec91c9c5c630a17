package main

import (
	"github.com/spf13/pflag"

	"mogrify/mogrify/mksquashfs"
)

func sqfstarCommand() command {
	c := command{
		name:    "sqfstar",
		link:    "sqfstar",
		usage:   "[OPTION]... IMAGE [EXCLUDE]...",
		summary: "take the command line of sqfstar",
		about: `Does what sqfstar 4.7 does: it writes a squashfs from the tar on standard
input, which may be compressed. Each EXCLUDE is a glob that starts at the
image's root, or in any directory if it begins with "... ". An existing IMAGE
is replaced only if you give -force.

The ends of large files go into fragments, the contents keep the order of the
tar, and there is no table for NFS. Unlike sqfstar, it also accepts actions.`,
		tables: func() []table { return squashfsOptionTables(mksquashfs.SqfstarOptions()) },
		examples: []example{
			{"Convert a tar, without its object files", "mogrify sqfstar -comp zstd root.sqfs '... *.o' < root.tar.gz"},
		},
		ownSyntax:          true,
		shadowedByManifest: true,
	}
	c.setup = func(*pflag.FlagSet) runner { return squashfsRunner(&c, mksquashfs.ParseSqfstar) }
	return c
}
