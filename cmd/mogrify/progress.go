package main

import (
	"fmt"
	"time"

	"mogrify/emit"
	"mogrify/mogrify"
)

// emit writes the outputs. If show is set and stderr is a terminal, it draws a
// progress bar there, and then a summary.
func (s *session) emit(img *mogrify.Image, outputs []emit.Output, o emit.Options, show bool) ([]emit.Summary, error) {
	o.Warn = s.warn
	if !show || !isTerminal(s.stderr) {
		return img.Emit(s.catchSignals(), outputs, o)
	}
	start := time.Now()
	summaries, err := img.Emit(s.catchSignals(), outputs, o)
	for i, summary := range summaries {
		fmt.Fprintln(s.stderr, outputs[i].Path, summary, time.Since(start))
	}
	return summaries, err
}
