package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const memoryLimit = 512_000_000

var memoryRows = []struct{ name, extension, options string }{
	{"`.cpio.xz`, level 1", ".cpio.xz", "--level 1"},
	{"EROFS", ".erofs", ""},
	{"squashfs, zstd", ".sqfs", "--comp zstd"},
}

// memory runs as on 64 cores: with no budget, and with the default one in a small cgroup.
func (b *bench) memory() {
	root := b.debianRoot()
	column := fmt.Sprintf("in a cgroup of %d MB", memoryLimit/1_000_000)
	cgroup, err := newCgroup(memoryLimit)
	if err == nil {
		defer os.Remove(cgroup)
	} else {
		fmt.Fprintf(os.Stderr, "bench: --memory stands in for a real limit, since no cgroup can be made: %v\n", err)
		column = fmt.Sprintf("with `--memory` of %d MB, and no real limit", memoryLimit/1_000_000)
	}
	b.table("A Debian root with `-j 64`", "output", "with no limit", column, "bytes")
	for _, row := range memoryRows {
		args := append(strings.Fields(row.options), "-j", "64", root)
		free := b.emit("free"+row.extension, append(args, "--memory", "1T")...)
		limited := b.emit("limited"+row.extension, args...)
		if cgroup != "" {
			limited = limited.under("sh", "-ec", `echo $$ > "$0/cgroup.procs"; exec "$@"`, cgroup)
		} else {
			limited.stages[0] = append(limited.stages[0], "--memory", strconv.Itoa(memoryLimit))
		}
		without, with := b.once(free.under("env", "GOMAXPROCS=64")), b.once(limited.under("env", "GOMAXPROCS=64"))
		b.once(command("cmp", free.output, limited.output)) // A difference ends the bench.
		b.row(row.name, without.String(), with.String(), "the same")
		b.remove(free.output, limited.output)
	}
}

// under returns a job of one command as the arguments of another.
func (j job) under(wrapper ...string) job {
	j.stages = [][]string{slices.Concat(wrapper, j.stages[0])}
	return j
}

// newCgroup makes a child of this process's cgroup, with a limit on memory and no swap,
// and returns its directory. It changes no setting of the parent.
func newCgroup(limit int) (string, error) {
	text, err := os.ReadFile("/proc/self/cgroup")
	if err != nil {
		return "", err
	}
	var parent, limitFile, swapFile string
	for _, line := range strings.Fields(string(text)) {
		if _, path, ok := strings.Cut(line, ":memory:"); ok {
			parent, limitFile, swapFile = "/sys/fs/cgroup/memory"+path, "memory.limit_in_bytes", "memory.swappiness"
			break
		}
		if path, ok := strings.CutPrefix(line, "0::"); ok {
			parent, limitFile, swapFile = "/sys/fs/cgroup"+path, "memory.max", "memory.swap.max"
		}
	}
	if parent == "" {
		return "", errors.New("this process is in no cgroup")
	}
	dir := filepath.Join(parent, fmt.Sprint("mogrify-bench-", os.Getpid()))
	if err := os.Mkdir(dir, 0o755); err != nil {
		return "", err
	}
	_, err = os.Stat(filepath.Join(dir, limitFile)) // It is missing if the parent does not pass the controller on.
	if err == nil {
		err = os.WriteFile(filepath.Join(dir, limitFile), []byte(strconv.Itoa(limit)), 0)
	}
	if err != nil {
		_ = os.Remove(dir)
		return "", err
	}
	_ = os.WriteFile(filepath.Join(dir, swapFile), []byte("0"), 0) // A kernel without swap has no such file.
	return dir, nil
}
