package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// A job is a pipeline to measure.
type job struct {
	stages [][]string
	dir    string // the working directory; the default is the bench's
	stdin  string // a file
	output string // the file that the job writes, which is removed before each run
	status int    // the expected exit status
	before func() // prepares each run, and is not timed
	then   *job   // runs afterwards; the size of its output is the one that is reported
}

func command(args ...string) job { return job{stages: [][]string{args}} }

func (j job) writing(output string) job {
	j.output = output
	return j
}

func (j job) followedBy(next job) job {
	j.then = &next
	return j
}

// A result holds the measurements of one run of a job.
type result struct {
	seconds float64
	cpu     float64 // seconds, of all stages together
	memory  int64   // the peak, of all stages together
	size    int64
}

// compare returns the median result of each job. The jobs take turns, so that a change in the
// machine's load affects all of them alike. There are at least three rounds, and up to 200 within
// ten seconds. If the first round takes more than twenty seconds, it is the only round.
func (b *bench) compare(jobs ...job) []result {
	all := make([][]result, len(jobs))
	start := time.Now()
	for round := 0; b.err == nil && round < 200 && (round < 3 || time.Since(start) < 10*time.Second); round++ {
		for i, j := range jobs {
			all[i] = append(all[i], b.once(j))
		}
		if round == 0 && time.Since(start) > 20*time.Second {
			break
		}
	}
	medians := make([]result, len(jobs))
	for i, results := range all {
		slices.SortFunc(results, func(x, y result) int { return cmp.Compare(x.seconds, y.seconds) })
		if results != nil {
			medians[i] = results[len(results)/2]
		}
	}
	return medians
}

// once runs a job one time, and measures it.
func (b *bench) once(j job) (r result) {
	if j.output != "" {
		b.remove(j.output)
	}
	if j.before != nil {
		j.before()
	}
	stdin, err := os.Open(cmp.Or(j.stdin, os.DevNull))
	b.check(err)
	log, err := os.Create(b.path("stderr"))
	b.check(err)
	if b.err != nil {
		return r
	}
	defer log.Close()

	start := time.Now()
	var running []*exec.Cmd
	for i, args := range j.stages {
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Dir = cmp.Or(j.dir, b.dir)
		cmd.Stdin = stdin
		cmd.Stderr = log
		ends := []*os.File{stdin}
		if i < len(j.stages)-1 {
			next, out, err := os.Pipe()
			b.check(err)
			cmd.Stdout = out
			stdin = next
			ends = append(ends, out)
		}
		b.check(cmd.Start())
		for _, end := range ends {
			_ = end.Close()
		}
		running = append(running, cmd)
	}
	stopWatching := watchMemory(running)
	for _, cmd := range running {
		if err := cmd.Wait(); cmd.ProcessState.ExitCode() != j.status {
			said, _ := os.ReadFile(log.Name())
			b.check(fmt.Errorf("%s: %w\n%s", cmd, err, said))
		} else if usage, ok := cmd.ProcessState.SysUsage().(*syscall.Rusage); ok {
			r.memory = max(r.memory, usage.Maxrss<<10)
			r.cpu += (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds()
		}
	}
	r.seconds = time.Since(start).Seconds()
	r.memory = max(r.memory, stopWatching())
	if info, err := os.Stat(b.path(j.output)); err == nil {
		r.size = info.Size()
	}
	if j.then != nil {
		next := b.once(*j.then)
		return result{r.seconds + next.seconds, r.cpu + next.cpu, max(r.memory, next.memory), next.size}
	}
	return r
}

// watchMemory samples the resident memory of a pipeline. Calling stop ends the sampling, and
// returns the peak.
func watchMemory(running []*exec.Cmd) (stop func() int64) {
	var files []string
	for _, cmd := range running {
		if cmd.Process != nil {
			files = append(files, fmt.Sprintf("/proc/%d/statm", cmd.Process.Pid))
		}
	}
	result := make(chan int64)
	go func() {
		for peak := int64(0); ; {
			select {
			case result <- peak:
				return
			case <-time.After(50 * time.Millisecond):
			}
			var sum int64
			for _, file := range files {
				var virtual, resident int64
				text, _ := os.ReadFile(file)
				_, _ = fmt.Sscan(string(text), &virtual, &resident) // 0 once it has ended
				sum += resident * int64(os.Getpagesize())
			}
			peak = max(peak, sum)
		}
	}()
	return func() int64 { return <-result }
}

// output returns what a command prints.
func (b *bench) output(cmd *exec.Cmd) string {
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	b.check(err)
	return strings.TrimSpace(string(out))
}

// floor runs the program floor, and returns its lower bound in seconds.
func (b *bench) floor(what, dir string) float64 {
	seconds, err := strconv.ParseFloat(b.output(exec.Command(b.path("floor"), what, dir)), 64)
	b.check(err)
	return seconds
}

func (b *bench) table(title string, columns ...string) {
	if b.err == nil {
		fmt.Printf("\n### %s\n\n", title)
		b.row(columns...)
		b.row(slices.Repeat([]string{"---"}, len(columns))...)
	}
}

func (b *bench) row(cells ...string) {
	if b.err == nil {
		fmt.Println("| " + strings.Join(cells, " | ") + " |")
	}
}

func duration(seconds float64) string {
	if seconds < 0.1 {
		return fmt.Sprintf("%.1f ms", seconds*1000)
	}
	return fmt.Sprintf("%.2f s", seconds)
}

func megabytes(bytes int64) string { return fmt.Sprintf("%.1f MB", float64(bytes)/1e6) }

func (r result) String() string {
	return fmt.Sprintf("%s, %.0f MB", duration(r.seconds), float64(r.memory)/1e6)
}

// larger formats how much larger the output of r is than the output of other, as a percentage.
func (r result) larger(other result) string {
	return fmt.Sprintf("%+.2f%%", 100*(float64(r.size)/float64(other.size)-1))
}

// times formats the ratio of r's time to other's time.
func (r result) times(other result) string {
	ratio := r.seconds / other.seconds
	if ratio < 10 {
		return fmt.Sprintf("%.2f×", ratio)
	}
	return fmt.Sprintf("%.0f×", ratio)
}
