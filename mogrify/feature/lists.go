package feature

import (
	"os"
	"path/filepath"
	"strings"

	"mogrify/lexer"
)

// filesNamed returns the path of the file with that name in each feature that has
// such a file, in the order of the features. A broken symbolic link counts as a
// file, so that the caller fails on the link instead of ignoring it.
func (s *Set) filesNamed(name string) (paths []string) {
	for _, f := range s.ordered {
		path := filepath.Join(f.dir, name)
		if _, err := os.Lstat(path); err == nil {
			paths = append(paths, path)
		}
	}
	return paths
}

// eachLine calls fn with every line of the file with that name in every feature.
// It stops at the first error, and adds the position of the line to the error.
func (s *Set) eachLine(name string, fn func(line string, pos lexer.Position) error) error {
	for _, path := range s.filesNamed(name) {
		text, err := lexer.ReadFile(path)
		if err != nil {
			return err
		}
		for number, line := range lexer.Lines(text) {
			pos := lexer.Position{File: path, Line: number}
			if err := fn(line, pos); err != nil {
				return pos.Wrap(err)
			}
		}
	}
	return nil
}

// fields splits a line of file.include.stat or file.exclude at spaces and tabs. A
// "#" starts a comment. A backslash escapes the next character. The backslash stays
// in the field, because the field may be a glob pattern, which has the same escapes.
func fields(line string) (words []string) {
	start := 0
	for i := 0; i <= len(line); i++ {
		switch {
		case i+1 < len(line) && line[i] == '\\':
			i++
		case i == len(line) || strings.IndexByte(" \t#", line[i]) >= 0:
			if start < i {
				words = append(words, line[start:i])
			}
			start = i + 1
			if i < len(line) && line[i] == '#' {
				return words
			}
		}
	}
	return words
}
