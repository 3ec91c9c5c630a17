package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// signals is what a session knows of them. Until they are watched, one just kills.
type signals struct {
	watching sync.Once
	graceful atomic.Bool            // the command has files to remove before it dies
	caught   atomic.Int32           // the first signal
	status   atomic.Pointer[func()] // if set, answers SIGQUIT
	ctx      context.Context
	cancel   context.CancelCauseFunc
}

// context returns the context that a signal cancels, once they are caught.
func (s *session) context() context.Context { return s.ctx }

// catchSignals is called before the first temporary file is made, and returns
// the context. Until then a signal ends the run at once, even in a read that blocks.
func (s *session) catchSignals() context.Context {
	if !s.graceful.Swap(true) {
		// With SIGPIPE caught, a write to a closed pipe is an error like any other.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	}
	s.watchSignals()
	return s.ctx
}

// watchSignals has a signal end the stream of lines, if there is one, and then the run.
func (s *session) watchSignals() {
	s.watching.Do(func() {
		caught := make(chan os.Signal, 1)
		for _, sig := range []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGABRT} {
			if !signal.Ignored(sig) { // as by nohup
				signal.Notify(caught, sig)
			}
		}
		go s.handleSignals(caught)
	})
}

func (s *session) handleSignals(caught <-chan os.Signal) {
	for sig := range caught {
		if status := s.status.Load(); sig == syscall.SIGQUIT && status != nil {
			(*status)()
			continue
		}
		number, _ := sig.(syscall.Signal)
		s.interrupt(number)
		cause := fmt.Errorf("stopped by a signal: %v", sig)
		s.tellPipe(cause.Error())
		s.cancel(cause)
		if !s.graceful.Load() {
			s.dieOfSignal()
		}
	}
}

func (s *session) interrupt(sig syscall.Signal) { s.caught.CompareAndSwap(0, int32(sig)) }

func (s *session) signal() syscall.Signal { return syscall.Signal(s.caught.Load()) }

// dieOfSignal ends the process as the signal that it caught would have, so
// that a shell or make that waits for it stops too.
func (s *session) dieOfSignal() {
	switch sig := s.signal(); sig {
	case 0:
		return
	case syscall.SIGPIPE, syscall.SIGQUIT, syscall.SIGABRT: // Go would ignore it, or print its stacks
	default:
		signal.Reset(sig)
		_ = syscall.Kill(os.Getpid(), sig)
		time.Sleep(time.Second)
	}
	os.Exit(128 + int(s.signal()))
}
