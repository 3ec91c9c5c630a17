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

// The tests here run a program.

func compileFile(_ *parser, args []string) (test, error) {
	pattern, err := posixRegex(args[0])
	return func(s *subject) bool { return pattern.MatchString(s.describe()) }, err
}

// describe returns what file(1) says of the entry.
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
		return map[tree.Kind]string{tree.Dir: "directory", tree.Fifo: "fifo (named pipe)", tree.Socket: "socket"}[s.Kind]
	}
	if s.run.described.inode != s.Inode {
		s.onHost(func(path string) error {
			out, err := exec.CommandContext(s.run.ctx, "file", "-b", "-L", "--", path).Output()
			s.run.described.inode = s.Inode
			s.run.described.text = strings.TrimSuffix(string(out), "\n")
			if err != nil {
				return fmt.Errorf("the test file() needs the program of the package file: %w", err)
			}
			return nil
		})
	}
	return s.run.described.text
}

func compileExec(p *parser, args []string) (test, error) {
	p.before(func(r *Runner) error {
		if !r.AllowExec {
			return errors.New("the test exec() runs a program; give --allow-exec if you trust this stream")
		}
		return nil
	})
	return func(s *subject) (passed bool) {
		s.onHost(func(path string) error {
			cmd := exec.CommandContext(s.run.ctx, "/bin/sh", "-c", args[0])
			cmd.Env = append(os.Environ(), "NAME="+s.node.Name(), "PATHNAME="+s.absolute(), "SOURCE_PATHNAME="+path)
			err := cmd.Run()
			passed = err == nil
			if cmd.ProcessState != nil {
				return nil
			}
			return err
		})
		return passed
	}, nil
}

// onHost calls use with a path at which a program finds the entry: where it was
// scanned, or else a copy that lasts for the call.
func (s *subject) onHost(use func(path string) error) {
	path := s.Attr("stat.path")
	if s.Kind == tree.File {
		if s.content() == nil {
			return
		}
		path = s.Content.HostPath()
	}
	if path != "" {
		if path[0] == '-' {
			path = "./" + path
		}
		s.run.fail(use(path))
		return
	}
	s.run.fail(s.onCopy(use))
}

func (s *subject) onCopy(use func(path string) error) error {
	dir, err := tempfile.Mkdir("")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := os.Mkdir(filepath.Join(dir, "entry"), 0o700); err != nil {
		return err
	}
	path := filepath.Join(dir, "entry", s.node.Name())
	if err := s.copyTo(path); err != nil {
		return err
	}
	return use(path)
}

// copyTo makes a directory empty, and makes nothing for a device, fifo or socket.
func (s *subject) copyTo(path string) error {
	switch s.Kind {
	case tree.Dir:
		return os.MkdirAll(path, 0o700)
	case tree.Symlink:
		return os.Symlink(s.Source, path)
	case tree.File:
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, os.FileMode(s.Mode)&0o777|0o400)
		if err != nil {
			return err
		}
		return errors.Join(s.Content.CopyTo(s.run.ctx, f, 0, make([]byte, 64<<10)), f.Close())
	default:
		return nil
	}
}
