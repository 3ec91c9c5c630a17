// Mogrify turns manifests, directories, images, mksquashfs actions, muddle
// instructions and Garden Linux features into one stream of action lines, and
// writes that stream as an image. Run "mogrify --help" for its commands.
//
// Start reading at main.go, which picks a row from the table of commands in command.go.
// Each command has a file that is named after it. A command turns its flags into calls of the
// library, and does its input and output through a session.
package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"mogrify/lexer"
	"mogrify/macro"
)

// These are the exit statuses. A transform's exit operation may choose any other status.
const (
	statusBadInput = 1
	statusBadUsage = 2
	statusBug      = 99

	// A command that compares has the statuses of diff(1).
	statusDifferent = 1
	statusTrouble   = 2
)

func main() {
	// Memory profiling is turned off. Nothing reads the profile, and its first sample takes 2% of a short run.
	runtime.MemProfileRate = 0
	s := newSession()
	status := s.run(os.Args)
	s.exitIfSignaled()
	os.Exit(status)
}

// run runs the command line, and returns the exit status.
func (s *session) run(argv []string) (status int) {
	c, args := s.findCommand(argv)
	defer func() {
		if p := recover(); p != nil {
			s.reportError(c, fmt.Errorf("this is a bug: %v", p)) // The status that this returns is not used.
			_, _ = s.stderr.Write(debug.Stack())
			status = statusBug
		}
	}()
	err := s.dispatch(c, args)
	if c.name == "" && !s.viaLink { // Only the filter has no name.
		err = suggestCommand(err, args)
	}
	switch {
	case errors.Is(err, errDifferent):
		return statusDifferent
	case err != nil && c.compares:
		s.reportError(c, err) // The status that this returns is not used, since 1 would mean a difference.
		return statusTrouble
	}
	return s.reportError(c, err)
}

// findCommand returns the command that argv asks for, and the command's arguments. The name of
// the program decides first, as for a link named mksquashfs. Then the first argument decides.
// If neither names a command, the command is the filter.
func (s *session) findCommand(argv []string) (command, []string) {
	s.name = filepath.Base(argv[0])
	if c, ok := builderTool(s.name); ok {
		return c, argv[1:]
	}
	program := strings.Replace(s.name, "mksquashfs4", "mksquashfs", 1) // OpenWrt calls it mksquashfs4.
	firstArg := ""
	if len(argv) > 1 {
		firstArg = argv[1]
	}
	for _, c := range commands() {
		if c.link == program {
			s.viaLink = true
			return c, argv[1:]
		}
		if c.name == "" || c.name != firstArg || isLink(program) {
			continue
		}
		// Before a newer command existed, its name meant a manifest to filter. So if there is a
		// manifest with that name, the manifest wins over the command.
		if !c.shadowedByManifest || !s.isManifest(firstArg) {
			return c, argv[2:]
		}
	}
	return filterCommand(), argv[1:]
}

// dispatch parses the flags of a command, and runs the command or prints its help.
func (s *session) dispatch(c command, args []string) error {
	isFilter := c.name == ""
	if isFilter && len(args) == 1 && args[0] == workerFlag {
		return runWorker(s)
	}
	if !isFilter {
		tuneCollector()
	}
	flags, run := c.flags()
	if c.ownSyntax {
		return run(s, args)
	}
	if isFilter && s.isHelp(args) {
		return s.help(args[1:])
	}
	if isFilter && meantForImageMagick(args) {
		return errors.New("this call looks meant for ImageMagick's mogrify, which is another program; " +
			"try `magick mogrify`")
	}
	err := flags.Parse(args)
	// Once the output stream has begun, a failure ends it with an <error ...> line, which makes the later commands
	// of a pipeline fail too. The stream begins before err is checked, so that a bad flag also gives that line.
	if c.printsLines != nil && c.printsLines(s, flags) {
		s.beginStream()
	}
	switch {
	case errors.Is(err, pflag.ErrHelp) || flags.Changed("help"):
		return s.print(c.help(s.commandLine(c)))
	case err != nil:
		return explainFlagError(err, flags)
	case isFilter && flags.Changed("version"): // In features, --version sets the image's version.
		return s.print(versionText())
	}
	return run(s, flags.Args())
}

// isManifest reports whether path is a regular file whose lines can be parsed. The file that
// stdout goes to does not count, since in "mogrify diff a b > diff" that file is empty and parses.
func (s *session) isManifest(path string) bool {
	info, err := os.Stat(path)
	stdout, _ := s.stdout.Stat() // After an error this is nil, for which SameFile reports false.
	if err != nil || !info.Mode().IsRegular() || os.SameFile(info, stdout) {
		return false
	}
	// Comments, directives and lines with macros are not checked, since they need not parse as actions.
	isMalformed := func(line macro.Line) bool {
		isAction := line.Text != "" && line.Text[0] != '#' && line.Text[0] != '<' && !strings.Contains(line.Text, "$(")
		return isAction && new(lexer.Action).Parse(line.Text, line.Pos) != nil
	}
	reader := macro.Reader{NoIncludes: true}
	lines, err := reader.Read(path)
	return err == nil && !slices.ContainsFunc(lines, isMalformed)
}
