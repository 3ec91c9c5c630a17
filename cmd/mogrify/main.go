// Mogrify turns manifests, directories, images, mksquashfs actions, muddle
// instructions and Garden Linux features into one stream of action lines, and
// writes that stream as an image. Run "mogrify --help" for its commands.
package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/pflag"

	"mogrify/emit"
	"mogrify/lexer"
	"mogrify/transform"
)

// Exit statuses, besides a transform's own.
const (
	statusBadInput = 1
	statusBadUsage = 2
	statusBug      = 99

	statusDifferent = 1
	statusTrouble   = 2
)

func main() {
	runtime.MemProfileRate = 0 // nothing reads the samples, and the first one costs a short run 2%
	s := newSession()
	status := s.run(os.Args)
	s.dieOfSignal()
	os.Exit(status)
}

// run runs the command line, and returns the exit status.
func (s *session) run(argv []string) (status int) {
	c, args := s.choose(argv)
	defer func() {
		if p := recover(); p != nil {
			s.fail(c, fmt.Errorf("this is a bug: %v", p))
			_, _ = s.stderr.Write(debug.Stack())
			status = statusBug
		}
	}()
	err := s.dispatch(c, args)
	if c.name == "" && !s.linked {
		err = suggestCommand(err, args)
	}
	switch {
	case errors.Is(err, errDifferent):
		return statusDifferent
	case err != nil && c.compares:
		s.fail(c, err)
		return statusTrouble
	}
	return s.fail(c, err)
}

// choose returns the command that argv calls for, and its arguments.
func (s *session) choose(argv []string) (command, []string) {
	s.name = filepath.Base(argv[0])
	called, first := strings.Replace(s.name, "mksquashfs4", "mksquashfs", 1), "" // which is OpenWrt's name for it
	if len(argv) > 1 {
		first = argv[1]
	}
	if c, ok := builderTool(s.name); ok {
		return c, argv[1:]
	}
	for _, c := range commands() {
		switch {
		case c.link == called:
			s.linked = true
			return c, argv[1:]
		case c.name != "" && c.name == first && !isLink(called) && (!c.newName || !s.isManifest(first)):
			return c, argv[2:]
		}
	}
	return filterCommand(), argv[1:]
}

func (s *session) dispatch(c command, args []string) error {
	if c.name == "" && len(args) == 1 && args[0] == workerFlag {
		return work(s)
	}
	if c.name != "" {
		tuneCollector()
	}
	flags, run := c.flags()
	if c.ownSyntax {
		return run(s, args)
	}
	if c.name == "" && s.isHelp(args) {
		return s.help(args[1:])
	}
	if c.name == "" && meantForImageMagick(args) {
		return errors.New("this call looks meant for ImageMagick's mogrify, which is another program; try `magick mogrify`")
	}
	err := flags.Parse(args)
	if c.printsLines != nil && c.printsLines(s, flags) {
		s.beginStream()
	}
	switch {
	case errors.Is(err, pflag.ErrHelp) || flags.Changed("help"):
		return s.print(c.help(s.title(c)))
	case err != nil:
		return explainFlag(err, flags)
	case c.name == "" && flags.Changed("version"): // elsewhere it is an image's
		return s.print(versionText())
	}
	return run(s, flags.Args())
}

// A usageError is a fault in the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// errReported ends a command that has already said what went wrong.
var errReported = errors.New("reported")

func explainFlag(err error, flags *pflag.FlagSet) error {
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

// fail reports err, if there is one, and returns the exit status for it.
func (s *session) fail(c command, err error) int {
	if err == nil {
		return 0
	}
	if exit, ok := errors.AsType[*transform.Exit](err); ok {
		if exit.Message != "" {
			_, _ = fmt.Fprintln(s.stderr, exit.Message)
		}
		if exit.Code != 0 {
			s.tellPipe(fmt.Sprintf("a transform exited with status %d", exit.Code))
		}
		return exit.Code
	}
	if errors.Is(err, syscall.EPIPE) {
		s.interrupt(syscall.SIGPIPE)
	}
	if upstream, ok := errors.AsType[*transform.UpstreamError](err); ok {
		s.tellPipe(upstream.Message)
	} else {
		headline, _, _ := strings.Cut(err.Error(), "\n  ") // less the lines that it quotes
		s.tellPipe(headline)
	}
	if s.signal() != 0 || errors.Is(err, errReported) {
		return statusBadInput
	}

	s.say(err.Error())
	_, badFlag := errors.AsType[usageError](err)
	_, badOption := errors.AsType[*emit.UsageError](err)
	if (badFlag || badOption) && !c.ownSyntax {
		_, _ = fmt.Fprintf(s.stderr, "Try '%s --help'.\n", s.title(c))
		return statusBadUsage
	}
	return statusBadInput
}
