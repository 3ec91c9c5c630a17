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

// signalState is the part of a session that handles signals. A run has up to three phases:
//
//   - At first nothing is set up, and a signal kills the process in the usual way.
//   - After [session.watchSignals], a signal writes an <error ...> line to the stream of lines on
//     standard output, if there is such a stream, and then ends the process.
//   - After [session.catchSignals], a signal writes that line and cancels the context. The
//     command removes its temporary files and returns, and main then ends the process.
type signalState struct {
	watchOnce    sync.Once
	needsCleanup atomic.Bool            // whether catchSignals has been called
	firstSignal  atomic.Int32           // 0 until a signal arrives
	onSIGQUIT    atomic.Pointer[func()] // if set, SIGQUIT calls this function and does not stop the run
	ctx          context.Context
	cancel       context.CancelCauseFunc
}

// context returns the context that a signal cancels.
func (s *session) context() context.Context { return s.ctx }

// catchSignals lets the command clean up after a signal, and returns the context that a signal
// cancels. Call it before making the first temporary file, but no earlier: until then, a signal
// ends the run at once, even during a read that blocks.
func (s *session) catchSignals() context.Context {
	if !s.needsCleanup.Swap(true) {
		// With SIGPIPE caught, a write to a closed pipe is an error like any other.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	}
	s.watchSignals()
	return s.ctx
}

// watchSignals starts to handle signals. It returns once the handler is installed.
func (s *session) watchSignals() {
	s.watchOnce.Do(func() {
		caught := make(chan os.Signal, 1)
		signals := []os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGABRT}
		for _, sig := range signals {
			if !signal.Ignored(sig) { // A signal that is ignored, as under nohup, stays ignored.
				signal.Notify(caught, sig)
			}
		}
		go s.handleSignals(caught)
	})
}

func (s *session) handleSignals(caught <-chan os.Signal) {
	for sig := range caught {
		if printStatus := s.onSIGQUIT.Load(); sig == syscall.SIGQUIT && printStatus != nil {
			(*printStatus)()
			continue
		}
		number, _ := sig.(syscall.Signal) // On Unix, every signal has this type.
		s.recordSignal(number)
		cause := fmt.Errorf("stopped by a signal: %v", sig)
		s.failStream(cause.Error())
		s.cancel(cause)
		if !s.needsCleanup.Load() {
			s.exitIfSignaled()
		}
	}
}

// recordSignal remembers sig, unless an earlier signal has arrived.
func (s *session) recordSignal(sig syscall.Signal) { s.firstSignal.CompareAndSwap(0, int32(sig)) }

// caughtSignal returns the first signal that has arrived, or 0.
func (s *session) caughtSignal() syscall.Signal { return syscall.Signal(s.firstSignal.Load()) }

// exitIfSignaled does nothing unless a signal has arrived. It then ends the process as that
// signal would have, so that a shell or make that waits for the process stops too.
func (s *session) exitIfSignaled() {
	sig := s.caughtSignal()
	switch sig {
	case 0:
		return
	case syscall.SIGPIPE, syscall.SIGQUIT, syscall.SIGABRT:
		// These are not raised again. Go would ignore SIGPIPE, and print all stacks for the other two.
	default:
		signal.Reset(sig)
		_ = syscall.Kill(os.Getpid(), sig)
		time.Sleep(time.Second) // The signal arrives asynchronously.
	}
	os.Exit(128 + int(sig)) // A shell reports this status for a process that the signal has killed.
}
