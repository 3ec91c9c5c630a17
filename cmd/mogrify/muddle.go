package main

import (
	"github.com/spf13/pflag"

	"mogrify/mogrify/muddle"
)

func muddleCommand() command {
	return command{
		name:    "muddle",
		usage:   "[--role ROLE] FILE|DIR...",
		summary: "print muddle instructions as rule and node lines",
		about: `Compiles the chown, chmod and mknod instructions in muddle's XML files to lines.
The instructions take effect in the order of their priority, then of their file
names, then of their place in the file. None of them needs root.

A DIR is a build tree or its .muddle folder. For each package in it, the files
_default.xml and ROLE.xml are read. The FILE - is standard input.`,
		examples: []example{
			{
				"Deploy a role as an initramfs",
				"{ mogrify scan install/x86; mogrify muddle --role x86 .muddle; } | mogrify emit -o initrd.cpio.gz",
			},
			{"See what a file stands for", "mogrify muddle perms.xml"},
		},
		printsLines: always,
		setup: func(flags *pflag.FlagSet) runner {
			var role string
			flags.Var(singleFlag{&role}, "role", "take each package's `ROLE`.xml from a DIR too")
			return func(s *session, paths []string) error {
				if len(paths) == 0 {
					return usagef("muddle needs an instruction file, or a directory such as .muddle")
				}
				lines, err := muddle.Compile(paths, muddle.Options{Role: role, Stdin: s.stdin, Warn: s.warn})
				if err != nil {
					return err
				}
				return s.printCompiled(lines, "instructions")
			}
		},
	}
}
