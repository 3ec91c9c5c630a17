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
)

// A session is one run of the program.
type session struct {
	name           string // by which it was called
	linked         bool   // that name is the link of a command
	stdin          *os.File
	stdout, stderr *os.File
	lines          atomic.Pointer[lineOutput] // is set while stdout carries a stream

	signals
}

func newSession() *session {
	s := &session{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	return s
}

// beginStream says that the command prints lines, and so must end them with
// <error ...> if it fails.
func (s *session) beginStream() {
	if !isTerminal(s.stdout) {
		s.lines.Store(&lineOutput{file: s.stdout, watch: s.watchSignals})
		go s.watchSignals() // which starts a thread that a short run need not wait for
	}
}

// tellPipe prints the line that makes every later stage of a pipeline fail.
func (s *session) tellPipe(message string) {
	if lines := s.lines.Load(); lines != nil && s.signal() != syscall.SIGPIPE {
		lines.fail(message, s.signal() != 0)
	}
}

// out returns standard output.
func (s *session) out() io.Writer {
	if lines := s.lines.Load(); lines != nil {
		return lines
	}
	return s.stdout
}

// title returns the words that call c.
func (s *session) title(c command) string {
	if s.linked {
		return s.name
	}
	return strings.TrimSpace(s.name + " " + c.name)
}

func (s *session) print(text string) error {
	_, err := io.WriteString(s.out(), text)
	return err
}

// say writes a message to stderr.
func (s *session) say(message string) { _, _ = fmt.Fprintf(s.stderr, "%s: %s\n", s.name, message) }

func (s *session) warn(message string) { s.say("warning: " + message) }

// hinter returns what takes the warnings that are for a person at a terminal,
// or nil. Real builds share transforms that never match, and their logs must
// stay as pkgmogrify left them.
func (s *session) hinter() func(message string) {
	if isTerminal(s.stderr) {
		return s.warn
	}
	return nil
}

func isTerminal(f *os.File) bool {
	// Not f.Fd, which would change the blocking mode of a shared descriptor.
	is := false
	if conn, err := f.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { is = term.IsTerminal(int(fd)) })
	}
	return is
}
