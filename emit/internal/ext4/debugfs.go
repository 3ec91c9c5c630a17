package ext4

import (
	"bufio"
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

// A script collects commands for debugfs, and runs them. It keeps the first error.
type script struct {
	ctx   context.Context
	bench *tool.Bench
	image string
	text  []byte
	dir   inode   // the current directory at the end of text; 0 for none
	made  []inode // what the write and mknod commands in text should report
	err   error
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
	if fitsInScript(line) {
		s.text = append(append(s.text, line...), '\n')
		return
	}
	// No line of a script can hold it, but the command line can.
	s.flush()
	s.run("-R", line)
}

// set sets a field of an inode.
func (s *script) set(i inode, field string, value uint32) {
	s.text = fmt.Appendf(s.text, "sif <%d> %s %d\n", uint32(i), field, value)
}

func (s *script) enter(dir inode) {
	if s.dir != dir {
		s.do("cd " + dir.String())
		s.dir = dir
	}
}

func (s *script) flush() {
	if len(s.text) > 0 && s.err == nil {
		s.err = os.WriteFile(s.bench.Path("script"), s.text, 0o600)
		s.run("-f", "script")
	}
	s.text, s.dir = s.text[:0], 0
}

// run takes all that follows the banner on stderr for a failure, since debugfs
// exits with 0 whatever its commands did.
func (s *script) run(option, value string) {
	if s.err != nil {
		return
	}
	var stderr string
	// With -n it still writes checksums, but does not verify its own at each read,
	// which is most of the time that a large directory takes.
	stderr, s.err = s.bench.Run(s.ctx, "debugfs", "-w", "-n", option, value, s.image)
	_, complaints, _ := strings.Cut(stderr, "\n")
	first, _, _ := strings.Cut(complaints, "\n")
	switch {
	case strings.Contains(complaints, "No space left on device"):
		s.err = s.bench.NoSpace()
	case strings.Contains(complaints, "Could not allocate"):
		s.err = tool.ErrFull
	case first != "":
		s.err = fmt.Errorf("debugfs: %s", strings.TrimSpace(first))
	case s.err == nil && option == "-f":
		s.err = s.checkMade()
	}
}

// checkMade compares the inodes that debugfs reports with those that the script
// went on to change.
func (s *script) checkMade() error {
	output, err := os.Open(s.bench.Path(tool.Output))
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
