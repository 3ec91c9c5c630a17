package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

// findPath returns the node that a path on the command line names.
func findPath(root *tree.Node, path string, how tree.Walk) (*tree.Node, error) {
	if path == "" {
		return nil, errEmptyName
	}
	n, err := root.Lookup(path, how)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("no such file or directory%s", explainMissing(root, path))
	}
	return n, err
}

// explainMissing returns a hint for a path that does not exist, or "". The hint names a dangling
// link in the path, or a similar name that does exist.
func explainMissing(root *tree.Node, path string) string {
	dir := root
	for name := range strings.SplitSeq(path, "/") {
		next, _ := dir.Lookup(name, tree.Follow) // The result is nil after any error.
		if next != nil {
			dir = next
			continue
		}
		if link := dir.Child(name); link != nil {
			return fmt.Sprintf(" (%s is a dangling link to %s)", diff.Quote(link.Path()), diff.Quote(link.Source))
		}
		// Only names that need no quoting are suggested.
		var names []string
		for _, child := range dir.Children() {
			if diff.Quote(child.Name()) == child.Name() {
				names = append(names, child.Name())
			}
		}
		return lexer.Suggest(name, names)
	}
	return ""
}

// reportPath prints an error about a path in an image, and returns [errReported].
func (s *session) reportPath(image, path string, err error) error {
	s.printMessage(fmt.Sprintf("%s: %s: %v", image, cmp.Or(diff.Quote(path), `""`), err))
	return errReported
}
