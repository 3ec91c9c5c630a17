package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// debianRoot returns $BENCH_ROOT, or a root that it makes once from the host's mirror.
func (b *bench) debianRoot() string {
	if b.root != "" {
		return b.root
	}
	if given := os.Getenv("BENCH_ROOT"); given != "" {
		root, err := filepath.Abs(given)
		b.check(err)
		b.root = root
		return root
	}
	b.root = b.path("root")
	if _, err := os.Stat(b.root); err != nil {
		fmt.Fprintln(os.Stderr, "bench: making a Debian root with mmdebstrap; BENCH_ROOT names one that you have")
		sources := b.output(exec.Command("apt-get", "indextargets", "--format", "deb $(REPO_URI) $(RELEASE) main"))
		source, _, _ := strings.Cut(sources, "\n")
		arch := b.output(exec.Command("dpkg", "--print-architecture"))
		if fields := strings.Fields(source); len(fields) == 4 {
			b.once(command("mmdebstrap", "--include=linux-image-cloud-"+arch, fields[2], "root.tar", source))
		} else {
			b.check(errors.New("apt names no mirror; run apt-get update, or set BENCH_ROOT"))
		}
		b.once(b.emit("root/", "root.tar"))
		b.remove("root.tar")
	}
	return b.root
}

func (b *bench) emit(output string, args ...string) job {
	args = slices.Concat([]string{b.path("mogrify"), "emit", "--cache=", "-o", output}, args)
	return command(args...).writing(output)
}

// writeText writes a file in the bench's directory, and returns its name for use in a command.
func (b *bench) writeText(name, text string) string {
	b.check(os.WriteFile(b.path(name), []byte(text), 0o666))
	return name
}

// coldAndWarm measures a build that fills an empty cache, and then builds that use the cache.
// Before each warm build, the file at path in the image gets a new size.
func (b *bench) coldAndWarm(output, path string, args ...string) (cold, warm result) {
	args = append([]string{"--cache", "cache"}, args...)
	b.remove("cache")
	defer b.remove("cache")
	cold = b.once(b.emit(output, args...))
	change := b.writeText("change.p5m", "file changed path="+path+"\n")
	again := b.emit(output, append(args, change)...)
	text := ""
	again.before = func() {
		text += strings.Repeat(time.Now().String(), 50)
		b.writeText("changed", text)
	}
	return cold, b.compare(again)[0]
}
