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

// builderTool returns the program of that name in the builder's image.d. The
// scripts of features find mogrify under these names. They are no subcommands.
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

func runMakedisk(s *session, args []string) error {
	if len(args) != 2 {
		return errors.New("usage: makedisk ROOT DISK < TABLE")
	}
	table, err := lexer.ReadText("<stdin>", s.stdin)
	if err != nil {
		return err
	}
	return emit.MakeDisk(s.catchSignals(), args[1], table, args[0])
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
