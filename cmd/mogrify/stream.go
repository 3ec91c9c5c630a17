package main

import (
	"errors"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mogrify/lexer"
)

// A streamWriter writes a stream of lines to standard output.
//
// The next command in a pipeline cannot see this command's exit status, and would take half a
// stream for a whole one. So a failure ends the stream with an <error ...> line, on which the
// next command fails too. A signal can cause that failure at any moment, even during a write.
type streamWriter struct {
	file         *os.File
	watchSignals func()      // installs the signal handler, which calls streamWriter.fail
	hasFailed    atomic.Bool // tells Write to stop
	failOnce     sync.Once

	mu      sync.Mutex // is held during a write
	midLine bool       // whether the output so far ends in an unfinished line
}

var errStreamEnded = errors.New("the stream is already closed")

// Write writes p in pieces, and stops between two pieces if the stream has failed.
func (w *streamWriter) Write(p []byte) (written int, err error) {
	const pieceSize = 64 << 10 // One piece and the error line must fit in the room that growPipe adds.
	w.watchSignals()
	w.mu.Lock()
	defer w.mu.Unlock()
	for written < len(p) && err == nil {
		if w.hasFailed.Load() {
			return written, errStreamEnded
		}
		var n int
		n, err = w.file.Write(p[written:min(written+pieceSize, len(p))])
		written += n
		w.midLine = written > 0 && p[written-1] != '\n'
	}
	return written, err
}

// fail ends the stream with <error MESSAGE>. Only the first call has an effect.
//
// After a signal, the process must end even if nobody reads the pipe. In that case this method
// enlarges the pipe, so that a blocked write can finish and the error line can follow. It waits only
// a few seconds for those writes.
func (w *streamWriter) fail(message string, afterSignal bool) {
	w.failOnce.Do(func() {
		w.hasFailed.Store(true)
		if !afterSignal {
			w.writeError(message)
			return
		}
		growPipe(w.file)
		done := make(chan struct{})
		go func() {
			w.writeError(message)
			close(done)
		}()
		select {
		case <-done:
		case <-time.After(5 * time.Second):
		}
	})
}

func (w *streamWriter) writeError(message string) {
	// The message must be one line of valid text, with nothing in it that looks like a macro.
	message = strings.Join(strings.Fields(lexer.ToUTF8(message)), " ")
	line := "<error " + strings.NewReplacer("$(", "$ (", "\x00", "").Replace(message) + ">\n"
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.midLine {
		// End the unfinished line with " #", since a backslash at its end would join it to the error line.
		line = " #\n" + line
	}
	_, _ = w.file.WriteString(line)
}
