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

// A lineOutput is standard output while it carries a stream. It can be ended at
// any moment with the line that makes every later stage of a pipeline fail.
type lineOutput struct {
	file    *os.File
	watch   func() // returns once signals are watched
	failing atomic.Bool
	failed  sync.Once

	mu      sync.Mutex // is held during a write
	midLine bool
}

var errFailing = errors.New("the stream has been ended")

func (o *lineOutput) Write(p []byte) (written int, err error) {
	const piece = 64 << 10 // which is as much as fail may have to make room for
	o.watch()
	o.mu.Lock()
	defer o.mu.Unlock()
	for written < len(p) && err == nil {
		if o.failing.Load() {
			return written, errFailing
		}
		var n int
		n, err = o.file.Write(p[written:min(written+piece, len(p))])
		written += n
		o.midLine = written > 0 && p[written-1] != '\n'
	}
	return written, err
}

// fail ends the stream with <error MESSAGE>, the first time that it is called.
// If the run is being stopped, it does not wait long for a reader.
func (o *lineOutput) fail(message string, stopped bool) {
	o.failed.Do(func() {
		o.failing.Store(true)
		if !stopped {
			o.writeError(message)
			return
		}
		widenPipe(o.file)
		done := make(chan struct{})
		go func() {
			o.writeError(message)
			close(done)
		}()
		select {
		case <-done:
		case <-time.After(5 * time.Second):
		}
	})
}

func (o *lineOutput) writeError(message string) {
	// It must stay one line of text, which no macro changes.
	message = strings.Join(strings.Fields(lexer.ToUTF8(message)), " ")
	line := "<error " + strings.NewReplacer("$(", "$ (", "\x00", "").Replace(message) + ">\n"
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.midLine {
		line = " #\n" + line // so that no backslash joins the two
	}
	_, _ = o.file.WriteString(line)
}
