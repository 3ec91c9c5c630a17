package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/pflag"

	"mogrify/emit"
	"mogrify/lexer"
)

// builderTool returns a command that replaces one of the Garden Linux builder's programs in
// image.d. The scripts of features run mogrify under the names of those programs, which are not subcommands.
func builderTool(name string) (c command, ok bool) {
	var run runner
	switch name {
	case "makedisk":
		run = runMakedisk
	case "uuid_hash":
		run = runUUIDHash
	default:
		return c, false
	}
	return command{name: name, ownSyntax: true, setup: func(*pflag.FlagSet) runner { return run }}, true
}

// runMakedisk writes a disk from a root directory and the table of partitions on stdin.
func runMakedisk(s *session, args []string) error {
	if len(args) != 2 {
		return errors.New("usage: makedisk ROOT DISK < TABLE")
	}
	table, err := lexer.ReadText("<stdin>", s.stdin)
	if err != nil {
		return err
	}
	root, disk := args[0], args[1]
	return emit.MakeDisk(s.catchSignals(), disk, table, root)
}

// runUUIDHash prints the start of the input's SHA-256 in the form of a UUID.
func runUUIDHash(s *session, _ []string) error {
	h := sha256.New()
	if _, err := io.Copy(h, s.stdin); err != nil {
		return err
	}
	sum := h.Sum(nil)
	return s.print(fmt.Sprintf("%x-%x-%x-%x-%x\n", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16]))
}
