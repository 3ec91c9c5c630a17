package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

// runUntilSignal runs mogrify in dir, and sends it sig once a file matches pattern.
func runUntilSignal(t *testing.T, dir, pattern string, sig syscall.Signal, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "mogrify", args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "TMPDIR="+dir)
	sample.Check(t, cmd.Start())
	ended := make(chan error, 1)
	go func() { ended <- cmd.Wait() }()
	for found := []string(nil); found == nil; found, _ = filepath.Glob(filepath.Join(dir, pattern)) {
		select {
		case err := <-ended:
			t.Fatalf("it ended before the signal: %v", err)
		case <-time.After(time.Millisecond):
		}
	}
	sample.Check(t, cmd.Process.Signal(sig))
	err := <-ended
	if status, _ := cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signal() != sig {
		t.Errorf("it ended with %v, and not by the signal", err)
	}
}

// dirWithFifo returns a directory with a manifest and a fifo that nobody opens. A command whose
// last output is that fifo cannot end before the signal comes.
func dirWithFifo(t *testing.T) (dir string) {
	t.Helper()
	dir = t.TempDir()
	writeFile(t, dir+"/data", string(sample.Bytes(sample.Rand(1), 2<<20, 1000)))
	writeFile(t, dir+"/in.p5m", "file data path=data\npartition mount=/ fs=ext4 label=root\n")
	sample.Check(t, syscall.Mkfifo(dir+"/fifo.tar", 0o644))
	return dir
}

func TestSignals(t *testing.T) {
	need.Tools(t, "mke2fs", "debugfs")
	for _, kind := range []string{"tar.xz", "cpio", "sqfs", "ext4", "vfat", "raw", "dir"} {
		for _, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGKILL} {
			t.Run(fmt.Sprint(kind, ",", sig), func(t *testing.T) {
				t.Parallel()
				dir, old := dirWithFifo(t), "out."+kind
				if kind == "dir" {
					old += "/file"
				}
				writeFile(t, dir+"/"+old, "old")
				runUntilSignal(t, dir, ".mogrify-*", sig,
					"emit", "--replace", "-o", "out."+kind, "-o", "fifo.tar", "in.p5m")
				if readFile(t, dir+"/"+old) != "old" {
					t.Error("the old output is gone")
				}
				if left, _ := filepath.Glob(dir + "/*.tmp"); left != nil && sig != syscall.SIGKILL {
					t.Errorf("left behind: %v", left)
				}
			})
		}
	}
}

// The reader takes nothing until the command has died, so the pipe is full.
func TestSignalEndsTheStream(t *testing.T) {
	dir := t.TempDir()
	var lines strings.Builder
	for i := range 3000 {
		writeFile(t, fmt.Sprint(dir, "/tree/a-file-with-a-name-that-is-rather-long-", i), "")
		fmt.Fprintf(&lines, "dir path=a-directory-with-a-name-that-is-rather-long-%d\n", i)
	}
	writeFile(t, dir+"/in.p5m", lines.String())
	for _, args := range []string{"scan tree", "resolve in.p5m", "in.p5m", "mksquashfs tree a.sqfs -print-stream"} {
		for _, sig := range []syscall.Signal{syscall.SIGTERM, syscall.SIGHUP} {
			r, w, err := os.Pipe()
			sample.Check(t, err)
			cmd := exec.CommandContext(t.Context(), "mogrify", strings.Fields(args)...)
			cmd.Dir, cmd.Stdout = dir, w
			sample.Check(t, errors.Join(cmd.Start(), w.Close()))
			_, err = r.Read(make([]byte, 1))
			sample.Check(t, errors.Join(err, cmd.Process.Signal(sig)))
			if cmd.Wait() == nil {
				t.Errorf("%s: it ended well after %v", args, sig)
			}
			rest, err := io.ReadAll(r)
			sample.Check(t, errors.Join(err, r.Close()))
			if want := fmt.Sprintf("\n<error stopped by a signal: %v>\n", sig); !strings.HasSuffix(string(rest), want) {
				t.Errorf("%s: after %v the stream ends in %q", args, sig, rest[max(0, len(rest)-80):])
			}
		}
	}
}

func TestKilledCacheWriter(t *testing.T) {
	dir := dirWithFifo(t)
	runUntilSignal(t, dir, "cache/*/*", syscall.SIGKILL,
		"emit", "--comp", "xz", "--cache", "cache", "-o", "a.sqfs", "-o", "fifo.tar", "in.p5m")
	for _, args := range []string{"--cache cache -o warm.sqfs", "--cache= -o cold.sqfs"} {
		cmd := exec.CommandContext(t.Context(), "mogrify", strings.Fields("emit --comp xz in.p5m "+args)...)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil || len(out) > 0 {
			t.Fatalf("%s: %v\n%s", args, err, out)
		}
	}
	if !cmp.Equal(readFile(t, dir+"/warm.sqfs"), readFile(t, dir+"/cold.sqfs")) {
		t.Error("the warm image differs from the cold one")
	}
}
