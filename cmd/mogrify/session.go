package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"syscall"

	"golang.org/x/term"

	"mogrify/emit/outfile"
)

// A session is one run of the program.
type session struct {
	name           string // the name by which the program was called
	viaLink        bool   // whether that name stands for a command, as mksquashfs does
	stdin          *os.File
	stdout, stderr *os.File
	stream         atomic.Pointer[streamWriter] // nil unless stdout carries a stream of lines

	signalState
}

func newSession() *session {
	s := &session{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	return s
}

// beginStream declares that the command prints a stream of lines. If the command fails from now
// on, the stream ends with an <error ...> line. A terminal does not get that line.
func (s *session) beginStream() {
	if !isTerminal(s.stdout) {
		s.stream.Store(&streamWriter{file: s.stdout, watchSignals: s.watchSignals})
		go s.watchSignals() // Installing the handler starts a thread, so it is done in the background.
	}
}

// failStream ends the stream of lines, if there is one, with an <error ...> line. That line
// makes every later command of the pipeline fail. After SIGPIPE no line is written, since it would have no reader.
func (s *session) failStream(message string) {
	if stream := s.stream.Load(); stream != nil && s.caughtSignal() != syscall.SIGPIPE {
		stream.fail(message, s.caughtSignal() != 0)
	}
}

// out returns the writer through which a command must write to standard output.
func (s *session) out() io.Writer {
	if stream := s.stream.Load(); stream != nil {
		return stream
	}
	return s.stdout
}

// interruptibleStdout is like [session.out], but a caught signal ends a write that is blocked
// on a full pipe.
func (s *session) interruptibleStdout() (io.Writer, error) {
	return outfile.Create(s.context(), "-", s.out())
}

// commandLine returns what a user types to run c, such as "mogrify emit".
func (s *session) commandLine(c command) string {
	if s.viaLink {
		return s.name
	}
	return strings.TrimSpace(s.name + " " + c.name)
}

func (s *session) print(text string) error {
	_, err := io.WriteString(s.out(), text)
	return err
}

// printMessage writes a message to stderr.
func (s *session) printMessage(message string) {
	_, _ = fmt.Fprintf(s.stderr, "%s: %s\n", s.name, message)
}

func (s *session) warn(message string) { s.printMessage("warning: " + message) }

// terminalWarner returns [session.warn] if stderr is a terminal, and otherwise nil.
// It is for warnings about transforms that can never match. Existing builds include such
// transforms, and their logs must stay as they were with pkgmogrify.
func (s *session) terminalWarner() func(message string) {
	if isTerminal(s.stderr) {
		return s.warn
	}
	return nil
}

func isTerminal(f *os.File) bool {
	// This avoids f.Fd, which would change the blocking mode of a descriptor that other processes share.
	result := false
	if conn, err := f.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { result = term.IsTerminal(int(fd)) })
	}
	return result
}
