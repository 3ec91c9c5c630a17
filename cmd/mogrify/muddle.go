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
		about: `Compiles the chown, chmod and mknod instructions of muddle's XML files. They
take effect by priority, then by file name, then in their order, and none needs
root. A DIR is a build tree or its .muddle: each package's _default.xml is
taken from it, and the file of the ROLE. The FILE - is standard input.`,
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
