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
	action     lexer.Action
	done, kept bool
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
	for w := range results {
		results[w] = make(chan []outcome, 1)
		workers.Go(func() {
			worker := r.newRun(Sink{})
			worker.scope.pkg = r.scope.pkg
			var buffers [3][batchSize]outcome // being filled, in the channel, being written
			for b, turn := w, 0; b < len(batches); b, turn = b+len(results), turn+1 {
				outcomes := buffers[turn%len(buffers)][:]
				select {
				case results[w] <- outcomes[:worker.try(batches[b], outcomes)]:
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

// try fills in outcomes, and returns how many. It gives up at a line that fails
// or that takes much memory, and at a bug, which then shows in the caller's
// goroutine when the plain path meets the line.
func (r *run) try(lines []macro.Line, outcomes []outcome) int {
	defer func() { _ = recover() }()
	printed := false
	r.scope.Print, r.scope.written = func(string) { printed = true }, 0
	for i := range lines {
		text, o := lines[i].Text, &outcomes[i]
		if o.done, printed = false, false; text == "" || text[0] == '#' || text[0] == '<' || text[0] == '$' {
			continue
		}
		if o.action.Parse(text, lines[i].Pos) != nil {
			return i
		}
		emitted, kept, err := r.transform(&o.action, nil)
		if err != nil || r.scope.written > lexer.MaxLine {
			return i
		}
		o.done, o.kept = emitted == nil && !printed, kept
	}
	return len(lines)
}

func (r *run) collect(lines []macro.Line, outcomes []outcome) (err error) {
	for i := 0; i < len(lines) && err == nil; i++ {
		switch {
		case i >= len(outcomes) || !outcomes[i].done:
			err = r.line(&lines[i])
		case outcomes[i].kept:
			err = r.sink.Action("", &outcomes[i].action)
		}
	}
	return err
}
