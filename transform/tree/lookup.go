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
	// maxSymlinks limits the symbolic links that one lookup follows, as in Linux.
	maxSymlinks = 40
	// maxDepth limits the depth of a tree, because the total length of the paths grows
	// with the square of the depth.
	maxDepth = 20000
)

var (
	errLinkLoop = errors.New("it leads through more than the limit of 40 symbolic links")
	errTooDeep  = errors.New("the path is deeper than the limit of 20,000 directories")
)

// A Walk is a set of flags for [Node.Lookup].
type Walk uint8

// These are the flags of a lookup. Without any, a lookup is like lstat in a chroot.
const (
	Follow   Walk = 1 << iota // Follow a symbolic link in the last component too.
	Relative                  // Fail on an absolute path or target, and on ".." at the root.
	Create                    // Create missing directories, including the last component.
)

// Lookup returns the node that path leads to from the directory n. It never
// leaves the tree.
func (n *Node) Lookup(path string, how Walk) (*Node, error) {
	links := 0
	return n.lookup(path, how, &links)
}

// lookup implements [Node.Lookup]. It adds one to *links for each symbolic link that it follows.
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
			if *links > maxSymlinks {
				return nil, errLinkLoop
			}
			if n.Source == "" { // A line with merge=true has yet to inherit the target.
				const text = "it leads through the symbolic link %q, whose line needs the attribute target"
				return nil, fmt.Errorf(text, n.Path())
			}
			if n, err = n.parent.lookup(n.Source, how|Follow, links); err != nil {
				return nil, err
			}
		}
	}
	return n, nil
}

// step returns the node that one path component leads to from n. It follows no link.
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
	depth := 0
	for up := n; up != nil; up = up.parent {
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

// Descend returns the node at path below n, and creates implied directories for the
// missing components. It takes every name literally: it follows no link, and path must
// not contain "..".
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
