package transform

import (
	"runtime"
	"slices"
	"strings"
	"sync"

	"mogrify/lexer"
	"mogrify/macro"
)

// Long inputs are transformed in parallel: workers run ahead of the output, and the main
// goroutine passes their results to the sink in the order of the input.
//
// This gives the same output as the serial path, because the order of lines matters in only three
// ways. First, a set action changes the package attributes, so a parallel stretch ends before each
// line that may be a set action. Second, an emitted line is left out if it was emitted before.
// Third, print operations and errors must appear in order. So a worker's result counts only if the
// line did no more than change or drop its own action, as most lines do. The main goroutine
// transforms every other line itself, at that line's place in the order.

const (
	batchSize  = 256 // in lines
	maxWorkers = 4   // More workers would only wait for the sink.
)

// A lineResult is what a worker made of one line.
type lineResult struct {
	done   bool         // if false, the main goroutine must transform the line itself
	kept   bool         // false if a transform dropped the action
	action lexer.Action // for [Sink.Action] or [Sink.Dropped]
	start  []byte       // the first part of the printed action, for [Sink.Line]
	tail   string       // the rest of the printed action
}

// runLines handles the lines of one file, in parallel where that is safe and worth the cost.
func (r *run) runLines(lines []macro.Line) error {
	for len(lines) > 0 {
		// The package attributes do not change before the next set action.
		beforeSet := slices.IndexFunc(lines, mayBeSet)
		if beforeSet < 0 {
			beforeSet = len(lines)
		}
		// The serial path takes the set line too. The parallel path leaves that line for the next iteration.
		handle, count := r.runSerial, min(beforeSet+1, len(lines))
		// A stretch of only a few batches is not worth starting the workers.
		if beforeSet >= 8*batchSize && r.sink.Trace == nil && runtime.GOMAXPROCS(0) > 1 {
			handle, count = r.runParallel, beforeSet
		}
		if err := handle(lines[:count]); err != nil {
			return err
		}
		lines = lines[count:]
	}
	return nil
}

// mayBeSet reports whether a line may be a set action, perhaps after an undefined macro.
func mayBeSet(line macro.Line) bool {
	return strings.HasPrefix(line.Text, "set") ||
		strings.HasPrefix(line.Text, "$(") && strings.Contains(line.Text, ")set")
}

// runParallel hands batches of lines to the workers round-robin, and collects their
// results in the same order. None of the lines may be a set action.
func (r *run) runParallel(lines []macro.Line) error {
	batches := slices.Collect(slices.Chunk(lines, batchSize))
	channels := make([]chan []lineResult, min(runtime.GOMAXPROCS(0), maxWorkers))
	stop := make(chan struct{})
	var workers sync.WaitGroup
	defer workers.Wait()
	defer close(stop)
	for id := range channels {
		channels[id] = make(chan []lineResult, 1)
		workers.Go(func() {
			w := r.newWorker()
			// Three buffers are enough, since the channel holds one batch: while the worker
			// fills a buffer, a second is in the channel, and the collector reads the third.
			var buffers [3][batchSize]lineResult
			for b, turn := id, 0; b < len(batches); b, turn = b+len(channels), turn+1 {
				results := buffers[turn%len(buffers)][:]
				count := w.tryBatch(batches[b], results)
				select {
				case channels[id] <- results[:count]:
				case <-stop:
					return
				}
			}
		})
	}
	for b, batch := range batches {
		if err := r.collect(batch, <-channels[b%len(channels)]); err != nil {
			return err
		}
	}
	return nil
}

// A worker transforms lines ahead of the output. It has its own run, whose sink writes nothing.
type worker struct {
	*run
	printer  *lexer.Printer // nil if the sink wants actions
	sawPrint bool           // whether a print operation has run for the current line
}

func (r *run) newWorker() *worker {
	w := new(worker)
	w.run = r.newRun(Sink{Print: func(string) { w.sawPrint = true }})
	w.scope.pkg = r.scope.pkg
	if r.sink.Line != nil {
		w.printer = new(lexer.Printer)
	}
	return w
}

// tryBatch transforms lines into results, and returns how many results are valid. It stops at
// a line that fails, or when the batch has taken much memory. After a panic no result is
// valid, so the main goroutine repeats the batch, and the bug shows there.
func (w *worker) tryBatch(lines []macro.Line, results []lineResult) int {
	defer func() { _ = recover() }()
	w.scope.written = 0
	for i := range lines {
		if !w.tryLine(&lines[i], &results[i]) {
			return i
		}
	}
	return len(lines)
}

// tryLine transforms one line into result. It returns false if the worker should stop the batch.
func (w *worker) tryLine(line *macro.Line, result *lineResult) (ok bool) {
	result.done, w.sawPrint = false, false
	// Blank lines, comments, directives and lines that start with a macro are left to the main goroutine.
	if text := line.Text; text == "" || text[0] == '#' || text[0] == '<' || text[0] == '$' {
		return true
	}
	a := &result.action
	if w.printer != nil {
		a = &w.input // Only the text is kept, so one action is reused and stays in the CPU's cache.
	}
	if err := a.Parse(line.Text, line.Pos); err != nil {
		return false
	}
	emitted, kept, err := w.transform(a, nil) // Workers never run while tracing, so there is no history.
	// The results of a batch wait in memory, so the batch stops once its operations have made much text.
	if err != nil || w.scope.written > lexer.MaxLine {
		return false
	}
	result.done = emitted == nil && !w.sawPrint
	result.kept = kept
	if result.done && kept && w.printer != nil {
		result.start, result.tail = w.printer.AppendStart(result.start[:0], a)
	}
	return true
}

// collect passes the results of a batch to the sink, and transforms the lines that the worker left.
func (r *run) collect(lines []macro.Line, results []lineResult) (err error) {
	for i := 0; i < len(lines) && err == nil; i++ {
		switch {
		case i >= len(results) || !results[i].done:
			err = r.runLine(&lines[i])
		case results[i].kept && r.sink.Line != nil:
			r.sink.Line(results[i].start, results[i].tail)
		case results[i].kept:
			// The prefix is empty, since a worker takes no line that starts with a macro.
			err = r.sink.Action("", &results[i].action)
		case r.sink.Dropped != nil:
			r.sink.Dropped(&results[i].action)
		}
	}
	return err
}
