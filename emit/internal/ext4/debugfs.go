package ext4

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"mogrify/emit/internal/tool"
)

// maxLine is within the buffer into which debugfs reads a line of a script.
const maxLine = 1000

// An inode is the number of one.
type inode uint32

// String returns the form in which debugfs takes it in place of a path.
func (i inode) String() string { return "<" + strconv.FormatUint(uint64(i), 10) + ">" }

// A script passes commands to debugfs, which runs them while the next are being
// prepared. It keeps the first error.
type script struct {
	ctx     context.Context
	work    *tool.Workdir
	image   string
	debugfs *tool.Process // nil until there is a command for it
	dir     inode         // its current directory; 0 for none
	made    []inode       // what its write and mknod commands should report
	err     error
}

// command returns a line in which each argument is one word, whatever it holds.
func command(name string, args ...string) string {
	for _, arg := range args {
		name += ` "` + strings.ReplaceAll(arg, `"`, `""`) + `"`
	}
	return name
}

func fitsInScript(line string) bool { return len(line) < maxLine && !strings.ContainsAny(line, "\r\n") }

// do adds a command that does not depend on the current directory.
func (s *script) do(line string) {
	if !fitsInScript(line) { // but the command line can hold it
		s.finish()
		if s.err == nil {
			s.err = s.explain(s.work.Run(s.ctx, "debugfs", s.arguments("-R", line)...))
		}
		return
	}
	if s.debugfs == nil && s.err == nil {
		s.debugfs, s.err = s.work.Start(s.ctx, "debugfs", s.arguments("-f", "-")...)
	}
	if s.err != nil {
		return
	}
	if err := s.debugfs.WriteLine(line); err != nil {
		s.finish() // which has the cause
		s.err = cmp.Or(s.err, err)
	}
}

// arguments has -n, with which debugfs still writes checksums, but does not verify
// its own at each read. That is most of the time that a large directory takes.
func (s *script) arguments(option, value string) []string {
	return []string{"-w", "-n", option, value, s.image}
}

// set sets a field of an inode.
func (s *script) set(i inode, field string, value uint32) {
	s.do("sif " + i.String() + " " + field + " " + strconv.FormatUint(uint64(value), 10))
}

func (s *script) enter(dir inode) {
	if s.dir != dir {
		s.do("cd " + dir.String())
		s.dir = dir
	}
}

// finish waits until all commands so far have run.
func (s *script) finish() {
	if s.debugfs == nil {
		return
	}
	err := s.explain(s.debugfs.Wait())
	s.debugfs, s.dir = nil, 0
	s.err = cmp.Or(s.err, err)
	if s.err == nil {
		s.err = s.checkMade()
	}
}

// explain takes all that follows the banner on stderr for a failure, since debugfs
// exits with 0 whatever its commands did.
func (s *script) explain(stderr string, err error) error {
	_, complaints, _ := strings.Cut(stderr, "\n")
	first, _, _ := strings.Cut(complaints, "\n")
	switch {
	case strings.Contains(complaints, "No space left on device"):
		return s.work.NoSpace()
	case strings.Contains(complaints, "Could not allocate"):
		return tool.ErrFull
	case first != "":
		return fmt.Errorf("debugfs: %s", strings.TrimSpace(first))
	}
	return err
}

// checkMade compares the inodes that debugfs reports with those that the script
// went on to change.
func (s *script) checkMade() error {
	output, err := os.Open(s.work.Path(tool.Output))
	if err != nil {
		return err
	}
	defer output.Close()
	lines := bufio.NewScanner(output)
	for len(s.made) > 0 && lines.Scan() {
		number, ok := strings.CutPrefix(lines.Text(), "Allocated inode: ")
		if ok && "<"+number+">" != s.made[0].String() {
			break
		}
		if ok {
			s.made = s.made[1:]
		}
	}
	if len(s.made) > 0 {
		return errors.Join(fmt.Errorf("debugfs did not make the inode %s as expected; is TMPDIR full?", s.made[0]), lines.Err())
	}
	return nil
}
