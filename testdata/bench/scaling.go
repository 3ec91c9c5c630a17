package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
)

const projectedCores = 32

var scalingRows = []struct{ name, output, options string }{
	{"squashfs, gzip", "our.sqfs", ""},
	{"squashfs, zstd", "our.sqfs", "--comp zstd"},
	{"squashfs, xz", "our.sqfs", "--comp xz"},
	{"squashfs, lz4", "our.sqfs", "--comp lz4"},
	{"EROFS, lz4", "our.erofs", ""},
	{"EROFS, zstd at level 9", "our.erofs", "--comp zstd --level 9"},
	{"`.tar.gz`", "our.tar.gz", ""},
	{"`.oci`", "our.oci", ""},
}

// scaling measures the serial part of each job, and projects the speed-up on more cores.
func (b *bench) scaling() {
	root := b.debianRoot()
	// Read the tree once, so that every job finds it in the page cache.
	b.floor("hash", root)
	b.table(fmt.Sprintf("A Debian root on %d cores: a projection", projectedCores),
		"output", "CPU time", "in order", "longest task", "projected speed-up", "if that task comes last")
	for _, row := range scalingRows {
		args := slices.Concat([]string{b.path("traced"), "trace", "-o", row.output, root}, strings.Fields(row.options))
		seconds := b.once(command(args...).writing(row.output)).cpu
		p := b.readTrace("trace")
		share := func(samples int) float64 { return float64(samples) / float64(p.total) }
		best, worst := p.speedUps(projectedCores)
		b.row(row.name, duration(seconds), fmt.Sprintf("%.1f%%", 100*share(p.serial)),
			duration(seconds*share(p.longest)), fmt.Sprintf("%.1f×", best), fmt.Sprintf("%.1f×", worst))
		b.remove(row.output, "trace")
	}
	if b.err == nil {
		fmt.Printf(scalingNote, projectedCores)
	}
}

const scalingNote = `
The speed-ups are a projection from CPU samples of the whole job, with its scan, and not a measurement on %[1]d cores.
They compare with one core. The work in order is taken to overlap with no other. The rest is divided by %[1]d, and
takes at least as long as its longest task. Contention for locks, memory and the disk is left out.
`

// A profile counts the CPU samples of a job.
type profile struct {
	total   int
	serial  int // the samples outside any task and outside the garbage collector's workers
	longest int // the samples of the longest task
}

// speedUps returns the projected speed-up over one core. In the best case the tasks are spread
// evenly. In the worst case the longest task starts after all the others have finished.
func (p profile) speedUps(cores float64) (best, worst float64) {
	total := float64(p.total)
	serial := float64(p.serial)
	longest := float64(p.longest)
	parallel := total - serial
	best = total / (serial + max(parallel/cores, longest))
	worst = total / (serial + (parallel-longest)/cores + longest)
	return best, worst
}

func (b *bench) readTrace(name string) (p profile) {
	if b.err != nil {
		return p
	}
	cmd := exec.Command("go", "tool", "trace", "-d=parsed", b.path(name))
	cmd.Stderr = os.Stderr
	events, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err == nil {
		p, err = countSamples(events)
		_, _ = io.Copy(io.Discard, events) // After an error, the tool could otherwise never end.
		err = errors.Join(err, cmd.Wait())
	}
	b.check(err)
	return p
}

// countSamples reads what go tool trace -d=parsed prints. An event there is a line such
// as "M=1 P=0 G=23 StackSample Time=5", and then the lines of its stack.
func countSamples(events io.Reader) (p profile, _ error) {
	tasks := map[string]int{} // the samples so far, for each goroutine that is in a task
	var sampled string        // the goroutine of the sample whose stack is being read
	var isCollector, isTracer bool
	endSample := func() {
		if sampled == "" || isTracer {
			return
		}
		p.total++
		if _, ok := tasks[sampled]; ok {
			tasks[sampled]++
			p.longest = max(p.longest, tasks[sampled])
		} else if !isCollector {
			p.serial++
		}
	}
	lines := bufio.NewScanner(events)
	for lines.Scan() {
		line := lines.Text()
		if !strings.HasPrefix(line, "M=") {
			isCollector = isCollector || strings.HasPrefix(line, "\truntime.gcBgMarkWorker")
			isTracer = isTracer || strings.HasPrefix(line, "\truntime.trace") ||
				strings.HasPrefix(line, "\truntime/trace.")
			continue
		}
		endSample()
		sampled = ""
		isCollector, isTracer = false, false
		switch fields := strings.Fields(line); {
		case len(fields) < 4:
		case fields[3] == "StackSample":
			sampled = fields[2]
		case fields[3] == "RegionBegin":
			tasks[fields[2]] = 0
		case fields[3] == "RegionEnd":
			delete(tasks, fields[2])
		}
	}
	endSample()
	if lines.Err() == nil && p.longest == 0 {
		return p, errors.New("no task has a sample; the root is too small, or go tool trace has changed")
	}
	return p, lines.Err()
}
