package main

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"mogrify/emit"
	"mogrify/mogrify"
)

// emitWithProgress writes the outputs. If showProgress is set and stderr is a terminal, it draws a
// progress bar there, and then a summary.
func (s *session) emitWithProgress(
	img *mogrify.Image, outputs []emit.Output, o emit.Options, showProgress bool,
) ([]emit.Summary, error) {
	ctx := s.catchSignals()
	o.Warn = s.warn
	if !showProgress || !isTerminal(s.stderr) {
		return img.Emit(ctx, outputs, o)
	}
	start := time.Now()
	d := &progressDisplay{bars: mpb.New(mpb.WithOutput(s.stderr))}
	o.Progress = d.update
	// A warning that is written through the bars appears above them, and is not drawn over.
	o.Warn = func(message string) { _, _ = fmt.Fprintf(d.bars, "%s: warning: %s\n", s.name, message) }
	summaries, err := img.Emit(ctx, outputs, o)
	d.close()
	for i := range summaries {
		_, _ = io.WriteString(s.stderr, summaryLine(outputs[i].Path, &summaries[i]))
	}
	if err == nil {
		_, _ = fmt.Fprintf(s.stderr, "written in %.1f s\n", time.Since(start).Seconds())
	}
	return summaries, err
}

// A progressDisplay shows a bar for the output that is being written.
type progressDisplay struct {
	bars *mpb.Progress

	mu     sync.Mutex
	output string // the output whose progress the current bar shows
	bar    *mpb.Bar
}

func (d *progressDisplay) update(output string, done, total int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.bar == nil || d.output != output {
		d.dropBar()
		left := mpb.PrependDecorators(decor.Name(output), decor.Percentage(decor.WC{W: 6}))
		right := mpb.AppendDecorators(
			// Only the type of SizeB1024(0) matters. It selects units such as KiB and MiB.
			decor.AverageSpeed(decor.SizeB1024(0), "% .1f"), decor.Name(", "),
			decor.AverageETA(decor.ET_STYLE_GO), decor.Name(" left"),
		)
		d.output = output
		d.bar = d.bars.AddBar(total, mpb.BarRemoveOnComplete(), left, right)
	}
	d.bar.SetCurrent(done)
}

func (d *progressDisplay) dropBar() {
	if d.bar != nil {
		d.bar.Abort(true) // True also removes the bar from the screen.
	}
}

func (d *progressDisplay) close() {
	d.dropBar()
	d.bars.Wait()
}

// summaryLine returns the line that describes a finished output.
func summaryLine(path string, s *emit.Summary) string {
	formatBytes := func(n int64) string {
		if n < 1024 {
			return formatCount(int(n), "byte", "bytes")
		}
		return fmt.Sprintf("% .1f", decor.SizeB1024(n))
	}
	var parts []string
	if s.Entries > 0 {
		parts = append(parts, formatCount(s.Entries, "entry", "entries")+" with "+formatBytes(s.Content))
	}
	if s.Size > 0 {
		parts = append(parts, "image "+formatBytes(s.Size))
	}
	if s.Duplicates > 0 {
		parts = append(parts, formatCount(s.Duplicates, "duplicate", "duplicates")+" stored once")
	}
	if blocks := s.CacheHits + s.CacheMisses; blocks > 0 {
		percent := 100 * s.CacheHits / blocks
		parts = append(parts, fmt.Sprintf("cache hit %d%% of %s", percent, formatCount(blocks, "block", "blocks")))
	}
	return path + ": " + strings.Join(parts, ", ") + "\n"
}

func formatCount(n int, singular, plural string) string {
	if n == 1 {
		return "1 " + singular
	}
	return fmt.Sprint(n, " ", plural)
}
