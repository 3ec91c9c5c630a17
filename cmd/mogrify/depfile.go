package main

import (
	"bytes"
	"io"
	"os"
	"slices"
	"strings"
)

// defaultTarget is the target of a depfile when the output has no name: that
// of out.p5m.d is out.p5m.
func defaultTarget(depfile string) string { return strings.TrimSuffix(depfile, ".d") }

// makeRule returns a rule by which targets depend on the files that were read.
// Each of those gets an empty rule too, so that removing one does not stop make.
func makeRule(targets, read []string) io.WriterTo {
	var sources []string
	seen := map[string]bool{}
	for _, path := range read {
		if !seen[path] && !slices.Contains(targets, path) && isLasting(path) {
			seen[path], sources = true, append(sources, path)
		}
	}

	var rule []byte
	for _, target := range targets {
		rule = append(append(rule, makeWord(target, true)...), ' ')
	}
	rule[len(rule)-1] = ':'
	for _, path := range sources {
		rule = append(append(rule, " \\\n  "...), makeWord(path, false)...)
	}
	rule = append(rule, '\n')
	for _, path := range sources {
		rule = append(append(rule, makeWord(path, true)...), ":\n"...)
	}
	return bytes.NewReader(rule)
}

// isLasting reports whether path will name the same file in the next run.
func isLasting(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular() && !strings.HasPrefix(path, "/dev/fd/") && !strings.HasPrefix(path, "/proc/self/") && path != "/dev/stdin"
}

// makeWord quotes a file name for GNU make.
func makeWord(path string, target bool) string {
	var word strings.Builder
	if strings.HasPrefix(path, "~") || strings.HasPrefix(path, ".") && !strings.Contains(path, "/") {
		word.WriteString("./") // not a home directory, nor a special target
	}
	for _, c := range []byte(path) {
		switch {
		case c < ' ' || strings.IndexByte(`\=;(`, c) >= 0:
			// No quoting of these works in every place, but a wildcard finds them.
			c = '?'
		case c == '$':
			word.WriteByte('$')
		case strings.IndexByte(" #:*?[", c) >= 0 || c == '%' && target || c == '|' && !target:
			word.WriteByte('\\')
		}
		word.WriteByte(c)
	}
	if strings.HasSuffix(path, ")") {
		// To make, a(b) is a member of an archive. A name that is never there
		// has it rebuild every time, which is slow but right.
		word.WriteString(".always")
	}
	return word.String()
}
