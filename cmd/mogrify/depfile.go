package main

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mogrify/mogrify"
)

// depfile returns the companion of a run that writes the targets, and all
// artifacts to artifactDir unless that is "".
func depfile(path, artifactDir string, targets ...string) mogrify.Companion {
	targets = slices.DeleteFunc(slices.Clone(targets), func(name string) bool { return name == "" || name == "-" })
	if len(targets) == 0 && artifactDir == "" {
		targets = []string{defaultTarget(path)}
	}
	return mogrify.Companion{
		Path: path,
		Text: func(img *mogrify.Image) []byte {
			return makeRule(slices.Concat(targets, artifactPaths(img, artifactDir)), img.Read())
		},
		Earlier: func(start []byte) bool {
			first, _, _ := bytes.Cut(start, []byte("\n"))
			return bytes.HasSuffix(bytes.TrimSuffix(first, []byte(` \`)), []byte(":"))
		},
	}
}

// defaultTarget is the target of a depfile when the output has no name: that
// of out.p5m.d is out.p5m.
func defaultTarget(depfile string) string { return strings.TrimSuffix(depfile, ".d") }

// freshen gives the outputs that are directories the current time. They have
// that of the image's root, by which make would find them out of date for ever.
func freshen(outputs []string) {
	for _, path := range outputs {
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			_ = os.Chtimes(path, time.Time{}, time.Now()) // or else it is only built again
		}
	}
}

// makeRule returns a rule by which targets depend on the files that were read.
// Each of those gets an empty rule too, so that removing one does not stop make.
func makeRule(targets, read []string) []byte {
	var sources []string
	seen, plain := map[string]bool{}, true
	for _, target := range targets {
		seen[filepath.Clean(target)] = true
	}
	for _, path := range read {
		if clean := filepath.Clean(path); !seen[clean] && isLasting(path) {
			word, exact := sourceWord(path)
			seen[clean], sources, plain = true, append(sources, word), plain && exact
		}
	}

	var rule []byte
	for _, target := range spellings(targets) {
		rule = append(append(rule, targetWord(target)...), ' ')
	}
	rule[len(rule)-1] = ':'
	for _, word := range sources {
		rule = append(append(rule, " \\\n  "...), word...)
	}
	if !plain {
		// Ninja has no wildcards, and cuts a name at a byte that it does not know.
		// To make this is nothing, and to Ninja a file that is never there.
		rule = append(rule, " \\\n  $(ninja-always-rebuilds)"...)
	}
	rule = append(rule, '\n')
	for _, word := range sources {
		rule = append(append(rule, word...), ":\n"...)
	}
	return rule
}

// spellings returns the names by which a build file may know the outputs. make
// tells "dir/" from "dir", and Ninja takes "./file" for "file" only in the first.
func spellings(outputs []string) (names []string) {
	for _, name := range outputs {
		if plain := strings.TrimPrefix(name, "./"); names != nil && filepath.IsLocal(plain) && !meansMore(plain) {
			name = plain
		}
		names = append(names, name)
		if bare := strings.TrimRight(name, "/"); bare != name && bare != "" {
			names = append(names, bare)
		}
	}
	return names
}

// isLasting reports whether path will name the same file in the next run.
func isLasting(path string) bool {
	info, err := os.Stat(path)
	isDescriptor := strings.HasPrefix(path, "/dev/fd/") || strings.HasPrefix(path, "/proc/") || path == "/dev/stdin"
	return err == nil && (info.Mode().IsRegular() || info.IsDir()) && !isDescriptor
}

// sourceWord spells a file so that make reads it alike as a prerequisite and as
// a target. It also reports whether Ninja reads it as that file.
func sourceWord(path string) (_ string, exact bool) {
	if meansMore(path) {
		path, _ = filepath.Abs(path)
	}
	var word strings.Builder
	for i, c := range []byte(path) {
		switch last := i == len(path)-1; {
		case c < ' ' || strings.IndexByte(`\=;%|`, c) >= 0 || last && strings.IndexByte("&: ", c) >= 0:
			// No quoting of these works in every place, but a wildcard finds them.
			c = '?'
		case c == '(' && strings.Contains(path[i:], ")"), c == ')' && last: // make takes a(b) for a member of an archive
			c = '?'
		case c == '$':
			word.WriteByte('$')
		case strings.IndexByte(" #:*?", c) >= 0 || c == '[' && strings.Contains(path[i:], "]"):
			word.WriteByte('\\')
		}
		word.WriteByte(c)
	}
	if strings.HasSuffix(path, ")") {
		// It does so even after a wildcard. A name that is never there has it
		// rebuild every time, which is slow but right.
		word.WriteString(".always")
	}
	return word.String(), !strings.ContainsAny(word.String(), "?*\"'&<>^`\x7f") && !strings.Contains(word.String(), `\[`)
}

// meansMore reports whether make, which drops a leading "./", would take the
// name for a directive, a special target, a library or a home directory.
func meansMore(path string) bool {
	name := filepath.Clean(path)
	directives := "define else endef endif export ifdef ifeq ifndef ifneq include -include sinclude load -load override private undefine unexport vpath"
	first, _, _ := strings.Cut(name, " ")
	return strings.HasPrefix(name, "~") || strings.HasPrefix(name, "-l") || slices.Contains(strings.Fields(directives), first) ||
		len(name) > 1 && name[0] == '.' && name[1] != '.' && !strings.Contains(name, "/")
}

// targetWord spells an output. It may not be there when make reads the rule,
// so no wildcard can stand for it.
func targetWord(path string) string {
	word := strings.NewReplacer("$", "$$", " ", `\ `, "#", `\#`, ":", `\:`, "%", `\%`, "*", `\*`, "?", `\?`, "[", `\[`).Replace(path)
	if strings.ContainsFunc(path, func(r rune) bool { return r < ' ' || strings.ContainsRune(`\=;`, r) }) {
		word, _ = sourceWord(path)
	}
	if strings.HasSuffix(word, "&") {
		word += " " // or it would group the targets
	}
	return word
}
