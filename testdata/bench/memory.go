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

// memory runs 64 workers, first with no memory limit and then with the default budget in a small
// cgroup.
func (b *bench) memory() {
	root := b.debianRoot()
	column := fmt.Sprintf("in a cgroup of %d MB", memoryLimit/1_000_000)
	cgroup, err := newCgroup(memoryLimit)
	if err == nil {
		defer os.Remove(cgroup)
	} else {
		fmt.Fprintf(os.Stderr, "bench: --memory stands in for a real limit, since no cgroup can be made: %v\n",
			err)
		column = fmt.Sprintf("with `--memory` of %d MB, and no real limit", memoryLimit/1_000_000)
	}
	b.table("A Debian root with `-j 64`", "output", "with no limit", column, "bytes")
	for _, row := range memoryRows {
		args := append(strings.Fields(row.options), "-j", "64", root)
		free := b.emit("free"+row.extension, append(args, "--memory", "1T")...)
		limited := b.emit("limited"+row.extension, args...)
		if cgroup != "" {
			limited = limited.wrappedIn("sh", "-ec", `echo $$ > "$0/cgroup.procs"; exec "$@"`, cgroup)
		} else {
			limited.stages[0] = append(limited.stages[0], "--memory", strconv.Itoa(memoryLimit))
		}
		without := b.once(free.wrappedIn("env", "GOMAXPROCS=64"))
		with := b.once(limited.wrappedIn("env", "GOMAXPROCS=64"))
		b.once(command("cmp", free.output, limited.output)) // A difference ends the bench.
		b.row(row.name, without.String(), with.String(), "the same")
		b.remove(free.output, limited.output)
	}
}

// wrappedIn returns j, which must be a single command, with the wrapper's words put in front.
func (j job) wrappedIn(wrapper ...string) job {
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
			parent = "/sys/fs/cgroup/memory" + path
			limitFile, swapFile = "memory.limit_in_bytes", "memory.swappiness"
			break
		}
		if path, ok := strings.CutPrefix(line, "0::"); ok {
			parent = "/sys/fs/cgroup" + path
			limitFile, swapFile = "memory.max", "memory.swap.max"
		}
	}
	if parent == "" {
		return "", errors.New("this process is in no cgroup")
	}
	dir := filepath.Join(parent, fmt.Sprint("mogrify-bench-", os.Getpid()))
	if err := os.Mkdir(dir, 0o755); err != nil {
		return "", err
	}
	// The file is missing if the parent does not delegate the memory controller.
	_, err = os.Stat(filepath.Join(dir, limitFile))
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
