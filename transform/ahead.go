package transform

import (
	"runtime"
	"slices"
	"strings"
	"sync"

	"mogrify/lexer"
	"mogrify/macro"
)

// Long inputs are transformed ahead of the output, on other cores. That is safe
// for a line that only changes or drops its own action, as most do. Any other
// line is left to the plain path, which meets it in its turn.
const (
	batchSize  = 256
	maxWorkers = 4 // more would only wait for the sink
)

// An outcome is what became of a line that was transformed ahead.
type outcome struct {
	done, kept bool
	action     lexer.Action // for [Sink.Action]
	start      []byte       // for [Sink.Line]
	tail       string
}

// lines handles the lines of one file.
func (r *run) lines(lines []macro.Line) error {
	for len(lines) > 0 {
		// Package attributes stay as they are up to the next set action.
		steady := slices.IndexFunc(lines, maySet)
		if steady < 0 {
			steady = len(lines)
		}
		handle, count := r.inTurn, min(steady+1, len(lines))
		if steady >= 8*batchSize && r.sink.Trace == nil && runtime.GOMAXPROCS(0) > 1 {
			handle, count = r.linesAhead, steady
		}
		if err := handle(lines[:count]); err != nil {
			return err
		}
		lines = lines[count:]
	}
	return nil
}

func maySet(line macro.Line) bool {
	return strings.HasPrefix(line.Text, "set") || strings.HasPrefix(line.Text, "$(") && strings.Contains(line.Text, ")set")
}

// linesAhead deals batches of lines to the workers in turn, and collects their
// outcomes in the same order.
func (r *run) linesAhead(lines []macro.Line) error {
	batches := slices.Collect(slices.Chunk(lines, batchSize))
	results := make([]chan []outcome, min(runtime.GOMAXPROCS(0), maxWorkers))
	stop := make(chan struct{})
	var workers sync.WaitGroup
	defer workers.Wait()
	defer close(stop)
	for first := range results {
		results[first] = make(chan []outcome, 1)
		workers.Go(func() {
			w := r.newWorker()
			var buffers [3][batchSize]outcome // being filled, in the channel, being written
			for b, turn := first, 0; b < len(batches); b, turn = b+len(results), turn+1 {
				outcomes := buffers[turn%len(buffers)][:]
				count := w.try(batches[b], outcomes)
				select {
				case results[first] <- outcomes[:count]:
				case <-stop:
					return
				}
			}
		})
	}
	for b, batch := range batches {
		if err := r.collect(batch, <-results[b%len(results)]); err != nil {
			return err
		}
	}
	return nil
}

// A worker transforms lines ahead, and has no sink.
type worker struct {
	*run
	printer *lexer.Printer // nil if the sink wants actions
	prints  bool           // the line at hand has met a print operation
}

func (r *run) newWorker() *worker {
	w := new(worker)
	w.run = r.newRun(Sink{Print: func(string) { w.prints = true }})
	w.scope.pkg = r.scope.pkg
	if r.sink.Line != nil {
		w.printer = new(lexer.Printer)
	}
	return w
}

// try fills in outcomes, and returns how many. It gives up at a line that fails
// or that takes much memory, and at a bug, which then shows in the caller's
// goroutine when the plain path meets the line.
func (w *worker) try(lines []macro.Line, outcomes []outcome) int {
	defer func() { _ = recover() }()
	w.scope.written = 0
	for i := range lines {
		if !w.tryLine(&lines[i], &outcomes[i]) {
			return i
		}
	}
	return len(lines)
}

func (w *worker) tryLine(line *macro.Line, o *outcome) (ok bool) {
	o.done, w.prints = false, false
	if text := line.Text; text == "" || text[0] == '#' || text[0] == '<' || text[0] == '$' {
		return true
	}
	a := &o.action
	if w.printer != nil {
		a = &w.input // which stays in the core's cache
	}
	if err := a.Parse(line.Text, line.Pos); err != nil {
		return false
	}
	emitted, kept, err := w.transform(a, nil)
	if err != nil || w.scope.written > lexer.MaxLine {
		return false
	}
	o.done, o.kept = emitted == nil && !w.prints, kept
	if o.done && kept && w.printer != nil {
		o.start, o.tail = w.printer.AppendStart(o.start[:0], a)
	}
	return true
}

func (r *run) collect(lines []macro.Line, outcomes []outcome) (err error) {
	for i := 0; i < len(lines) && err == nil; i++ {
		switch {
		case i >= len(outcomes) || !outcomes[i].done:
			err = r.line(&lines[i])
		case outcomes[i].kept && r.sink.Line != nil:
			r.sink.Line(outcomes[i].start, outcomes[i].tail)
		case outcomes[i].kept:
			err = r.sink.Action("", &outcomes[i].action)
		case r.sink.Dropped != nil:
			r.sink.Dropped(&outcomes[i].action)
		}
	}
	return err
}
