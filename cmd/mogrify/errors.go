package main

import (
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/spf13/pflag"

	"mogrify/emit"
	"mogrify/lexer"
	"mogrify/transform"
)

// A usageError is a mistake in the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

var errImageToTerminal = usageError{errors.New("an image does not go to a terminal; redirect standard output")}

// errReported ends a command that has already printed what went wrong.
var errReported = errors.New("reported")

// explainFlagError turns an error from parsing flags into a usageError. For an unknown long
// flag, it suggests a similar flag. [errEmptyName] is returned unchanged, since it counts as bad input
// and not as bad usage.
func explainFlagError(err error, flags *pflag.FlagSet) error {
	if errors.Is(err, errEmptyName) {
		return err
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok || unknown.GetSpecifiedShortnames() != "" {
		return usageError{err}
	}
	var names []string
	flags.VisitAll(func(f *pflag.Flag) { names = append(names, "--"+f.Name) })
	return usagef("%w%s", err, lexer.Suggest("--"+unknown.GetSpecifiedName(), names))
}

// reportError reports err on stderr and in the stream of lines, and returns the exit status
// for it. If err is nil, the status is 0.
func (s *session) reportError(c command, err error) int {
	if err == nil {
		return 0
	}
	if exit, ok := errors.AsType[*transform.Exit](err); ok {
		if exit.Message != "" {
			_, _ = fmt.Fprintln(s.stderr, exit.Message)
		}
		if exit.Code != 0 {
			s.failStream(fmt.Sprintf("a transform exited with status %d", exit.Code))
		}
		return exit.Code
	}
	// A closed pipe is treated as a SIGPIPE. No message is printed, and exitIfSignaled later ends the process.
	if errors.Is(err, syscall.EPIPE) {
		s.recordSignal(syscall.SIGPIPE)
	}
	// The error of an earlier command in the pipeline is passed on unchanged.
	if upstream, ok := errors.AsType[*transform.UpstreamError](err); ok {
		s.failStream(upstream.Message)
	} else {
		headline, _, _ := strings.Cut(err.Error(), "\n  ") // This leaves out the quoted input lines.
		s.failStream(headline)
	}
	if s.caughtSignal() != 0 || errors.Is(err, errReported) {
		return statusBadInput
	}

	s.printMessage(err.Error())
	_, badFlag := errors.AsType[usageError](err)
	_, badOption := errors.AsType[*emit.UsageError](err)
	// A command that parses its own arguments has the same exit status for every error.
	if (badFlag || badOption) && !c.ownSyntax {
		_, _ = fmt.Fprintf(s.stderr, "Try '%s --help'.\n", s.commandLine(c))
		return statusBadUsage
	}
	return statusBadInput
}
