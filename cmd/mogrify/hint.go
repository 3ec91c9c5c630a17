package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/transform"
)

// suggestCommand adds to a failure of the filter if it was meant to be a command.
func suggestCommand(err error, args []string) error {
	absent := func(arg string) bool { _, err := os.Stat(arg); return err != nil }
	_, names := subcommands()
	switch {
	case err == nil || len(args) == 0:
		return err
	case slices.ContainsFunc(args, func(arg string) bool { return slices.Contains(names, arg) && absent(arg) }):
		return fmt.Errorf("%w (a command must be the first argument)", err)
	case strings.ContainsAny(args[0], "./-") || !absent(args[0]):
		return err
	case args[0] == "help":
		return err
	case args[0] == "version":
		return fmt.Errorf(`%w (did you mean "--%s"?)`, err, args[0])
	}
	return fmt.Errorf("%w%s", err, lexer.Suggest(args[0], names))
}

// suggestCompiler adds to a failure to read an input that is not lines at all.
func suggestCompiler(err error) error {
	directive, _ := errors.AsType[*transform.UnknownDirectiveError](err)
	action, _ := errors.AsType[*lexer.UnknownTypeError](err)
	var hint string
	switch {
	case directive != nil && (directive.Name == "?xml" || strings.HasPrefix(directive.Name, "instructions")):
		hint = "muddle turns instructions"
	case action != nil && strings.Contains(action.Name, "@"):
		hint = "actions turns mksquashfs actions"
	default:
		return err
	}
	return fmt.Errorf("%w\nmogrify %s into lines", err, hint)
}

// suggestScan adds to a failure of the filter if one of its inputs is an image.
func (s *session) suggestScan(err error, files []string) error {
	if s.linked {
		return err
	}
	if readsStdin(files) && isImage(s.stdin) {
		return fmt.Errorf("%w\nstandard input is an image, and the filter reads only lines; mogrify scan prints an image as lines", err)
	}
	for _, name := range files {
		if isImageFile(name) {
			return fmt.Errorf("%w\n%s is an image, and the filter reads only lines; mogrify scan %[2]s prints it as lines", err, name)
		}
	}
	return err
}

// isImageFile opens only a regular file, since opening a pipe may block.
func isImageFile(name string) bool {
	info, err := os.Stat(name)
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	f, err := os.Open(name)
	if err != nil {
		return false
	}
	defer f.Close()
	return isImage(f)
}

func isImage(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode().IsRegular() && infile.IsFile(f, info.Size())
}

// warnUnread warns if lines wait in a pipe on stdin that files does not name.
// Only what is there counts: an idle pipe may be anybody's.
func (s *session) warnUnread(files []string) {
	stdin, err := s.stdin.Stat()
	if err != nil || stdin.Mode()&os.ModeNamedPipe == 0 || len(files) == 0 || slices.Contains(files, "-") {
		return
	}
	const patience = 50 // ms
	waiting := []unix.PollFd{{Fd: 0, Events: unix.POLLIN}}
	if _, err := unix.Poll(waiting, patience); err == nil && waiting[0].Revents&unix.POLLIN != 0 {
		s.warn("the pipe on standard input was not read; if it has lines, name it as - among the files, and if not, give </dev/null")
	}
}
