package rule

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"mogrify/transform/tempfile"
	"mogrify/transform/tree"
)

// The tests in this file run a program.

// compileFile compiles file(REGEX), which matches the description that file(1) prints.
func compileFile(_ *parser, args []string) (test, error) {
	pattern, err := posixRegex(args[0])
	return func(s *subject) bool { return pattern.MatchString(s.describe()) }, err
}

// describe returns the description that file(1) gives for the entry. The program is run
// only for regular files.
func (s *subject) describe() string {
	switch s.Kind {
	case tree.File:
	case tree.Symlink:
		if s.targetInode() == nil {
			return "broken symbolic link to " + s.Source
		}
		return "symbolic link to " + s.Source
	case tree.Char:
		return fmt.Sprintf("character special (%d/%d)", s.Major, s.Minor)
	case tree.Block:
		return fmt.Sprintf("block special (%d/%d)", s.Major, s.Minor)
	default:
		return map[tree.Kind]string{
			tree.Dir: "directory", tree.Fifo: "fifo (named pipe)", tree.Socket: "socket",
		}[s.Kind]
	}
	if s.runner.lastDescription.content != s.content() {
		s.withHostPath(func(path string) error {
			out, err := exec.CommandContext(s.runner.ctx, "file", "-b", "-L", "--", path).Output()
			s.runner.lastDescription.content = s.Content
			s.runner.lastDescription.text = strings.TrimSuffix(string(out), "\n")
			if err != nil {
				return fmt.Errorf("the test file() needs the program file(1): %w", err)
			}
			return nil
		})
	}
	return s.runner.lastDescription.text
}

// compileExec compiles exec(COMMAND), which passes if the shell command succeeds.
func compileExec(p *parser, args []string) (test, error) {
	p.beforePass(func(r *Runner) error {
		if !r.AllowExec {
			return errors.New("the test exec() runs a program; give --allow-exec if you trust this stream")
		}
		return nil
	})
	return func(s *subject) (passed bool) {
		s.withHostPath(func(path string) error {
			cmd := exec.CommandContext(s.runner.ctx, "/bin/sh", "-c", args[0])
			cmd.Env = append(os.Environ(), "NAME="+s.node.Name(), "PATHNAME="+s.absolutePath(), "SOURCE_PATHNAME="+path)
			err := cmd.Run()
			passed = err == nil
			if cmd.ProcessState != nil { // The command ran, so its failure is a result and not an error.
				return nil
			}
			return err
		})
		return passed
	}, nil
}

// withHostPath calls fn with a path at which a program can find the entry. This is the
// entry's own path on the host if it has one, and otherwise the path of a temporary copy.
// Any error is reported to the runner.
func (s *subject) withHostPath(fn func(path string) error) {
	path := s.Attr("stat.path")
	if s.Kind == tree.File {
		if s.content() == nil {
			return
		}
		path = s.Content.HostPath()
	}
	if path != "" {
		if path[0] == '-' { // A program would take this path for an option.
			path = "./" + path
		}
		s.runner.fail(fn(path))
		return
	}
	s.runner.fail(s.withTempCopy(fn))
}

// withTempCopy calls fn with the path of a copy of the entry, and then removes the copy.
func (s *subject) withTempCopy(fn func(path string) error) error {
	dir, err := tempfile.Mkdir("")
	if err != nil {
		return fmt.Errorf("cannot make a copy in TMPDIR: %w", err)
	}
	defer os.RemoveAll(dir)
	if err := os.Mkdir(filepath.Join(dir, "entry"), 0o700); err != nil {
		return err
	}
	path := filepath.Join(dir, "entry", s.node.Name())
	if err := s.copyTo(path); err != nil {
		return fmt.Errorf("cannot make a copy in TMPDIR: %w", err)
	}
	return fn(path)
}

// copyTo creates a copy of the entry at path. The copy of a directory is empty, and
// nothing is created for a device, FIFO or socket.
func (s *subject) copyTo(path string) error {
	switch s.Kind {
	case tree.Dir:
		return os.MkdirAll(path, 0o700)
	case tree.Symlink:
		return os.Symlink(s.Source, path)
	case tree.File:
		// The copy is always readable by its owner, so that the program can open it.
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, os.FileMode(s.Mode)&0o777|0o400)
		if err != nil {
			return err
		}
		return errors.Join(s.Content.CopyTo(s.runner.ctx, f, 0, make([]byte, 64<<10)), f.Close())
	default:
		return nil
	}
}
