package tree

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"mogrify/lexer"
)

const (
	maxLinks = 40
	maxDepth = 20000 // the paths of a tree grow with the square of its depth
)

var (
	errLinkLoop = errors.New("it leads through more than the limit of 40 symbolic links")
	errTooDeep  = errors.New("the path is deeper than the limit of 20,000 directories")
)

// A Walk is a set of choices for [Node.Lookup].
type Walk uint8

// The choices. Without them, a lookup is an lstat in a chroot.
const (
	Follow   Walk = 1 << iota // follow a symbolic link in the last place too
	Relative                  // an absolute target, or ".." at the root, leads nowhere
	Create                    // make missing directories, the last place included
)

// Lookup returns the node that path leads to from the directory n. It never
// leaves the tree.
func (n *Node) Lookup(path string, how Walk) (*Node, error) {
	links := 0
	return n.lookup(path, how, &links)
}

func (n *Node) lookup(path string, how Walk, links *int) (*Node, error) {
	if strings.HasPrefix(path, "/") {
		if how&Relative != 0 {
			return nil, fs.ErrNotExist
		}
		for n.parent != nil {
			n = n.parent
		}
	}
	for more := true; more; {
		var name string
		var err error
		name, path, more = strings.Cut(path, "/")
		if n, err = n.step(name, how); err != nil {
			return nil, err
		}
		if n.Kind == Symlink && (more || how&Follow != 0) {
			*links++
			if *links > maxLinks {
				return nil, errLinkLoop
			}
			if n, err = n.parent.lookup(n.Source, how|Follow, links); err != nil {
				return nil, err
			}
		}
	}
	return n, nil
}

func (n *Node) step(name string, how Walk) (*Node, error) {
	switch {
	case n.Kind != Dir:
		return nil, fmt.Errorf("%q is %w", n.Path(), syscall.ENOTDIR)
	case name == "" || name == ".":
		return n, nil
	case name == ".." && n.parent != nil:
		return n.parent, nil
	case name == ".." && how&Relative == 0:
		return n, nil
	}
	if child := n.Child(name); child != nil {
		return child, nil
	}
	if how&Create == 0 || name == ".." {
		return nil, fs.ErrNotExist
	}
	for up, depth := n, 0; up != nil; up = up.parent {
		depth++
		if depth > maxDepth {
			return nil, errTooDeep
		}
	}
	return n.Link(name, impliedDir(n.Pos)), nil
}

// CheckPath rejects a path that no entry can have.
func CheckPath(path string) error {
	if path == "" || strings.Contains(path, "\x00") {
		return errors.New("a path cannot be empty or hold a NUL byte")
	}
	if len(path) > maxDepth && strings.Count(path, "/") > maxDepth {
		return errTooDeep
	}
	if !strings.Contains(path, "..") {
		return nil
	}
	depth := 0
	for name := range strings.SplitSeq(path, "/") {
		if name == ".." {
			depth--
		} else if name != "" && name != "." {
			depth++
		}
		if depth < 0 {
			return fmt.Errorf("the path %q leaves the root", lexer.Shorten(path))
		}
	}
	return nil
}

// Descend returns the node at path below n, and makes implied directories for
// all that is missing. It takes every name as it is: it follows no link, and
// path must be free of "..".
func (n *Node) Descend(path string) *Node {
	for name := range strings.SplitSeq(path, "/") {
		if name == "" || name == "." {
			continue
		}
		child := n.Child(name)
		if child == nil {
			child = n.Link(name, impliedDir(n.Pos))
		}
		n = child
	}
	return n
}
