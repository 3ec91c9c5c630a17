package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/pflag"

	"mogrify/mogrify"
	"mogrify/transform/tree"
)

func catCommand() command {
	return command{
		name:    "cat",
		usage:   "[OPTION]... IMAGE PATH...",
		summary: "print files of an image",
		about: `IMAGE is a manifest, a directory or an image. Prints the content of each PATH.
Symbolic links are followed inside the image, as in a chroot.

A PATH that is missing, damaged or not a regular file gets a message, the
others are still printed, and the exit status is 1.`,
		tables: inspectEnvHelp,
		examples: []example{
			{"See which system an image holds", "mogrify cat root.sqfs /etc/os-release"},
			{"Take the kernel out of an archive", "mogrify cat root.tar.zst vmlinuz > vmlinuz"},
		},
		shadowedByManifest: true,
		setup: func(flags *pflag.FlagSet) runner {
			f := new(catFlags)
			f.declare(flags)
			return f.run
		},
	}
}

type catFlags struct{ inspectFlags }

func (f *catFlags) run(s *session, args []string) error {
	if len(args) < 2 {
		return usagef("cat needs an image and the path of a file in it")
	}
	return f.inspect(s, args[0], func(img *mogrify.Image) error { return printFiles(s, img, args[0], args[1:]) })
}

// printFiles prints the content of each path. It goes on after a file that cannot be read, but
// stops if the output fails.
func printFiles(s *session, img *mogrify.Image, image string, paths []string) error {
	out, err := s.interruptibleStdout()
	if err != nil {
		return err
	}
	var writeErr, unreadable error
	write := func(piece []byte, _ int64) error {
		_, writeErr = out.Write(piece)
		return writeErr
	}
	buf := make([]byte, 1<<20) // This is a multiple of every block size of squashfs.
	for _, path := range paths {
		content, err := findContent(img, path)
		if err == nil {
			err = content.Read(s.context(), buf, write)
		}
		if fatal := cmp.Or(writeErr, context.Cause(s.context())); fatal != nil {
			return fatal
		}
		if err != nil {
			unreadable = s.reportPath(image, path, err)
		}
	}
	return unreadable
}

// findContent returns the content of the regular file that path leads to.
func findContent(img *mogrify.Image, path string) (*tree.Content, error) {
	n, err := findPath(img.Root(), path, tree.Follow)
	if err != nil {
		return nil, err
	}
	if n.Kind == tree.File {
		return img.Content(n)
	}
	kinds := map[tree.Kind]string{tree.Dir: "directory", tree.Char: "character device", tree.Block: "block device"}
	return nil, fmt.Errorf("it is a %s, not a regular file", cmp.Or(kinds[n.Kind], n.Kind.String()))
}
