package main

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/transform/hostpath"
)

// makeRule returns a rule, for make and Ninja, by which targets depend on the files that were
// read. Each of those files also gets an empty rule, so that deleting the file does not stop make.
func makeRule(targets, read []string) []byte {
	seen := map[string]bool{} // The targets count as seen, so that no target depends on itself.
	for _, target := range targets {
		seen[filepath.Clean(target)] = true
	}
	var prerequisites []string
	ninjaReadsAll := true
	for _, path := range read {
		clean := filepath.Clean(path)
		if seen[clean] || !isStablePath(path) {
			continue
		}
		seen[clean] = true
		word, ninjaReads := escapePrerequisite(path)
		prerequisites = append(prerequisites, word)
		ninjaReadsAll = ninjaReadsAll && ninjaReads
	}

	var targetWords []string
	for _, target := range targetNames(targets) {
		targetWords = append(targetWords, escapeTarget(target))
	}
	const continuation = " \\\n  "
	var rule bytes.Buffer
	rule.WriteString(strings.Join(targetWords, " ") + ":")
	for _, word := range prerequisites {
		rule.WriteString(continuation + word)
	}
	if !ninjaReadsAll {
		// Ninja has no wildcards, and cuts a name short at a byte that it does not know, so it
		// could miss a change. The word below makes Ninja rebuild every time, because Ninja takes
		// the word for a missing file. GNU make takes it for an empty variable.
		rule.WriteString(continuation + "$(ninja-always-rebuilds)")
	}
	rule.WriteString("\n")
	for _, word := range prerequisites {
		rule.WriteString(word + ":\n")
	}
	return rule.Bytes()
}

// targetNames returns the names by which a build file may know the outputs.
func targetNames(outputs []string) (names []string) {
	for i, name := range outputs {
		// Ninja accepts "./file" for "file" only as the first target, so later targets lose the "./".
		short := strings.TrimPrefix(name, "./")
		if i > 0 && filepath.IsLocal(short) && !isSpecialToMake(short) {
			name = short
		}
		names = append(names, name)
		// GNU make takes "dir/" and "dir" for different targets, so both are named.
		if bare := strings.TrimRight(name, "/"); bare != name && bare != "" {
			names = append(names, bare)
		}
	}
	return names
}

// isStablePath reports whether path will name the same file or directory in the next run.
func isStablePath(path string) bool {
	info, err := os.Stat(path)
	isDescriptor := strings.HasPrefix(path, "/dev/fd/") || strings.HasPrefix(path, "/proc/") || path == "/dev/stdin"
	return err == nil && (info.Mode().IsRegular() || info.IsDir()) && !isDescriptor
}

// escapePrerequisite escapes path for make. The result is valid both as a prerequisite and as the target
// of the file's empty rule. ninjaReads reports whether Ninja also parses the result as path.
func escapePrerequisite(path string) (word string, ninjaReads bool) {
	if isSpecialToMake(path) {
		path, _ = hostpath.Abs(path) // An absolute path has no special meaning.
	}
	var escaped strings.Builder
	for i, c := range []byte(path) {
		isLast := i == len(path)-1
		switch {
		case c < ' ' || strings.IndexByte(`\=;%|`, c) >= 0 || isLast && strings.IndexByte("&: ", c) >= 0:
			// No escape for these bytes works in both a prerequisite and a target, but a wildcard matches them.
			c = '?'
		case c == '(' && strings.Contains(path[i:], ")"), c == ')' && isLast:
			// GNU make would take a(b) for a member of an archive, so a wildcard replaces the parenthesis.
			c = '?'
		case c == '$':
			escaped.WriteByte('$')
		case strings.IndexByte(" #:*?", c) >= 0 || c == '[' && strings.Contains(path[i:], "]"):
			escaped.WriteByte('\\')
		}
		escaped.WriteByte(c)
	}
	word = escaped.String()
	if strings.HasSuffix(path, ")") {
		// Even when a wildcard has matched this name, make takes it for a member of an archive.
		// So the rule names a file that never exists. That forces a rebuild every time, which is slow but correct.
		word += ".always"
	}
	// Ninja misreads a word that has a wildcard, or one of these other bytes.
	return word, !strings.ContainsAny(word, "?*\"'&<>^`\x7f") && !strings.Contains(word, `\[`)
}

// isSpecialToMake reports whether make would take path for something other than a file.
// A leading "./" does not prevent that, because make drops it.
func isSpecialToMake(path string) bool {
	const directives = "define else endef endif export ifdef ifeq ifndef ifneq include -include sinclude " +
		"load -load override private undefine unexport vpath"
	name := filepath.Clean(path)
	firstWord, _, _ := strings.Cut(name, " ")
	isDirective := slices.Contains(strings.Fields(directives), firstWord)
	isHomeDir := strings.HasPrefix(name, "~")
	isLibrary := strings.HasPrefix(name, "-l")
	isSpecialTarget := len(name) > 1 && name[0] == '.' && name[1] != '.' && !strings.Contains(name, "/")
	return isDirective || isHomeDir || isLibrary || isSpecialTarget
}

// escapeTarget writes the path of an output for make. The output may not exist when make reads
// the rule, and a wildcard then matches nothing. So wildcards are used only for the bytes that
// have no escape.
func escapeTarget(path string) string {
	escaper := strings.NewReplacer(
		"$", "$$", " ", `\ `, "#", `\#`, ":", `\:`, "%", `\%`, "*", `\*`, "?", `\?`, "[", `\[`)
	word := escaper.Replace(path)
	if strings.ContainsFunc(path, func(r rune) bool { return r < ' ' || strings.ContainsRune(`\=;`, r) }) {
		word, _ = escapePrerequisite(path)
	}
	if strings.HasSuffix(word, "&") {
		word += " " // Without the space, make would read "&:", which marks a group of targets.
	}
	return word
}
