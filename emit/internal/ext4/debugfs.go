package ext4

import (
	"context"
	"fmt"
	"os"
	"strings"

	"mogrify/emit/internal/tool"
)

// maxLine is within the buffer into which debugfs reads a line of a script.
const maxLine = 1000

// A session collects commands for debugfs. It keeps the first error.
type session struct {
	ctx    context.Context
	bench  *tool.Bench
	script strings.Builder
	err    error
}

// do adds a command. Each argument reaches it as one word, whatever it holds.
func (s *session) do(command string, args ...string) {
	for _, arg := range args {
		command += ` "` + strings.ReplaceAll(arg, `"`, `""`) + `"`
	}
	if len(command) < maxLine && !strings.ContainsAny(command, "\r\n") {
		s.script.WriteString(command + "\n")
		return
	}
	// No line of a script can hold it, but the command line can.
	s.flush()
	s.run("-R", command)
}

func (s *session) flush() {
	if s.script.Len() > 0 && s.err == nil {
		s.err = os.WriteFile(s.bench.Path("script"), []byte(s.script.String()), 0o600)
		s.run("-f", "script")
	}
	s.script.Reset()
}

// run takes all that follows the banner on stderr for a failure, since debugfs
// exits with 0 whatever its commands did.
func (s *session) run(option, value string) {
	if s.err != nil {
		return
	}
	var stderr string
	stderr, s.err = s.bench.Run(s.ctx, "debugfs", "-w", option, value, tool.Image)
	_, complaints, _ := strings.Cut(stderr, "\n")
	first, _, _ := strings.Cut(complaints, "\n")
	if strings.Contains(complaints, "Could not allocate") {
		s.err = tool.ErrFull
	} else if first != "" {
		s.err = fmt.Errorf("debugfs: %s", strings.TrimSpace(first))
	}
}
