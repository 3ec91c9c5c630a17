package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
)

// defaultTarget is the target of a depfile when the output has no name: that
// of out.p5m.d is out.p5m.
func defaultTarget(depfile string) string { return strings.TrimSuffix(depfile, ".d") }

// makeRule returns a rule by which targets depend on the files that were read.
// Each of those gets an empty rule too, so that removing one does not stop make.
func makeRule(targets, read []string) ([]byte, error) {
	var sources []string
	seen := map[string]bool{}
	for _, path := range read {
		if !seen[path] && !slices.Contains(targets, path) && isLasting(path) {
			seen[path], sources = true, append(sources, path)
		}
	}
	for _, path := range slices.Concat(targets, sources) {
		if strings.ContainsAny(path, "\n\r\t") || strings.HasSuffix(path, `\`) || strings.HasSuffix(path, ")") && strings.Contains(path, "(") {
			return nil, fmt.Errorf("-M: make has no way to name the file %q", path)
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
	return rule, nil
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
	globbed := strings.ContainsAny(path, "*?[")
	backslashes := 0
	for _, c := range []byte(path) {
		switch {
		case c == '$':
			word.WriteByte('$')
		case c == '=' || c == ';':
			// These are found before quoting is, so they come from an expansion.
			word.WriteString(map[byte]string{'=': "$(if ,,=)", ';': `$(if ,,\;)`}[c])
			backslashes = 0
			continue
		case c == ' ' || c == '#' || c == ':' || c == '%' && target || c == '|' && !target:
			word.WriteString(strings.Repeat(`\`, backslashes+1))
		case c == '*' || c == '?' || c == '[' || c == '\\' && globbed:
			word.WriteByte('\\')
		}
		if word.WriteByte(c); c == '\\' {
			backslashes++
		} else {
			backslashes = 0
		}
	}
	return word.String()
}
