package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/term"
)

// A session is one run of the program.
type session struct {
	name           string // by which it was called
	linked         bool   // that name is the link of a command
	noStream       bool   // a compiler has been asked for something other than lines
	stdin          *os.File
	stdout, stderr *os.File

	catching sync.Once
	caught   atomic.Int32 // the first signal
	ctx      context.Context
	cancel   context.CancelCauseFunc
}

// title returns the words that call c.
func (s *session) title(c command) string {
	if s.linked {
		return s.name
	}
	return strings.TrimSpace(s.name + " " + c.name)
}

func (s *session) print(text string) error {
	_, err := io.WriteString(s.stdout, text)
	return err
}

// say writes a message to stderr.
func (s *session) say(message string) { _, _ = fmt.Fprintf(s.stderr, "%s: %s\n", s.name, message) }

func (s *session) warn(message string) { s.say("warning: " + message) }

func isTerminal(f *os.File) bool {
	// Not f.Fd, which would change the blocking mode of a shared descriptor.
	is := false
	if conn, err := f.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { is = term.IsTerminal(int(fd)) })
	}
	return is
}

// context returns the context that a signal cancels, once they are caught.
func (s *session) context() context.Context {
	if s.ctx == nil {
		s.ctx, s.cancel = context.WithCancelCause(context.Background())
	}
	return s.ctx
}

// catchSignals is called before the first temporary file is made, and returns
// the context. Until then a signal just kills, even in a read that blocks.
func (s *session) catchSignals() context.Context {
	ctx := s.context()
	s.catching.Do(func() {
		// With SIGPIPE caught, a write to a closed pipe is an error like any other.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
		caught := make(chan os.Signal, 1)
		for _, sig := range []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP} {
			if !signal.Ignored(sig) { // as by nohup
				signal.Notify(caught, sig)
			}
		}
		go func() {
			sig, _ := (<-caught).(syscall.Signal)
			s.interrupt(sig)
			s.cancel(fmt.Errorf("stopped by a signal: %v", sig))
		}()
	})
	return ctx
}

func (s *session) interrupt(sig syscall.Signal) { s.caught.CompareAndSwap(0, int32(sig)) }

func (s *session) signal() syscall.Signal { return syscall.Signal(s.caught.Load()) }

// dieOfSignal ends the process as the signal that it caught would have, so
// that a shell or make that waits for it stops too.
func (s *session) dieOfSignal() {
	sig := s.signal()
	if sig == 0 {
		return
	}
	if sig != syscall.SIGPIPE { // which Go raises only from a write
		signal.Reset(sig)
		_ = syscall.Kill(os.Getpid(), sig)
		time.Sleep(time.Second)
	}
	os.Exit(128 + int(sig))
}
