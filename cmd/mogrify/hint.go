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

// This file recognizes common mistakes on the command line, and says what to do instead.

// suggestCommand adds a hint to an error of the filter, if the user seems to have meant a command.
func suggestCommand(err error, args []string) error {
	if err == nil || len(args) == 0 {
		return err
	}
	_, names := subcommands()
	exists := func(path string) bool {
		_, err := os.Stat(path)
		return err == nil
	}
	isCommand := func(arg string) bool { return slices.Contains(names, arg) && !exists(arg) }
	switch {
	case slices.ContainsFunc(args, isCommand):
		return fmt.Errorf("%w (a command must be the first argument)", err)
	case strings.ContainsAny(args[0], "./-") || exists(args[0]): // It is a path or a flag.
		return err
	case args[0] == "help": // This word is no typo, so no command is suggested for it.
		return err
	case args[0] == "version":
		return fmt.Errorf(`%w (did you mean "--%s"?)`, err, args[0])
	}
	return fmt.Errorf("%w%s", err, lexer.Suggest(args[0], names))
}

// suggestCompiler adds a hint to an error, if the input seems to be muddle instructions or
// mksquashfs actions, which must be compiled to lines first.
func suggestCompiler(err error) error {
	directive, _ := errors.AsType[*transform.UnknownDirectiveError](err)
	action, _ := errors.AsType[*lexer.UnknownTypeError](err)
	var hint string // This completes the sentence "mogrify ... into lines", so its first word is a command.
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

// suggestScan adds a hint to an error of the filter, if one of its inputs is an image.
func (s *session) suggestScan(err error, files []string) error {
	if s.viaLink {
		return err
	}
	if readsStdin(files) && isImage(s.stdin) {
		return fmt.Errorf("%w\nstandard input is an image, and the filter reads only lines; "+
			"mogrify scan prints an image as lines", err)
	}
	for _, name := range files {
		if isImageFile(name) {
			return fmt.Errorf("%w\n%s is an image, and the filter reads only lines; "+
				"mogrify scan %[2]s prints it as lines", err, name)
		}
	}
	return err
}

// isImageFile reports whether name is a regular file that holds an image. It opens no other
// kind of file, since opening a pipe may block.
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

// isImage reports whether f is a regular file that holds an image.
func isImage(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode().IsRegular() && infile.IsFile(f, info.Size())
}

// warnOfUnreadStdin warns if stdin is a pipe with data in it, and files does not include "-".
// An empty pipe gets no warning, since the process may only have inherited it.
func (s *session) warnOfUnreadStdin(files []string) {
	stdin, err := s.stdin.Stat()
	if err != nil || stdin.Mode()&os.ModeNamedPipe == 0 || readsStdin(files) {
		return
	}
	const timeoutMillis = 50
	fds := []unix.PollFd{{Fd: 0, Events: unix.POLLIN}} // Descriptor 0 is stdin.
	if _, err := unix.Poll(fds, timeoutMillis); err == nil && fds[0].Revents&unix.POLLIN != 0 {
		s.warn("the pipe on standard input was not read; " +
			"if it has lines, name it as - among the files, and if not, give </dev/null")
	}
}
