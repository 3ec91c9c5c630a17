// Package tree holds a filesystem image in memory. Entry lines go in, in any order, and a
// [Tree] comes out. A tree is made of [Node]s, which are names, and [Inode]s, which the
// names of a hard link share. Rules change the tree, the writers read it, and
// [Node.Lines] turns it back into lines. The bytes of a file stay where they are, and a
// [Content] refers to them.
//
// Start reading at node.go and inode.go for the data structures. Then read builder.go and
// finish.go to see how a [Builder] joins lines into a tree.
package tree

import (
	"context"

	"mogrify/transform/parallel"
)

// A Tree is the directory tree of an image, together with the means to resolve the owner
// names and the payloads that its lines mention.
type Tree struct {
	Root          *Node
	Users, Groups Names
	// Warn receives messages about input that is allowed but is probably a mistake.
	// It may be nil.
	Warn func(message string)

	// locate finds the payload of a file.
	locate func(*Inode) (*Content, error)
	// missingMerges holds the files whose line has merge=true and no payload, but found
	// no file to merge with. Such a file gets its own error message if locate fails.
	missingMerges map[*Inode]bool
}

// New returns an empty tree. The function locate finds the payload of a file when the
// content is first needed, and must be safe for concurrent use.
func New(locate func(*Inode) (*Content, error)) *Tree {
	return &Tree{
		Root:   NewRoot(),
		Users:  newNames("user", "etc/passwd"),
		Groups: newNames("group", "etc/group"),
		locate: locate,
	}
}

func (t *Tree) warn(err error) {
	if t.Warn != nil {
		t.Warn(err.Error())
	}
}

// Content returns the content of a file, and caches it in n.Content. The payload is
// located on the first call, so a file that is dropped before then needs no payload.
func (t *Tree) Content(n *Node) (*Content, error) {
	if n.Content == nil {
		content, err := t.locate(n.Inode)
		if err != nil && t.missingMerges[n.Inode] {
			return nil, n.Errorf("the line has merge=true, but no earlier line has a file at this path, " +
				"and no payload has this name")
		}
		if err != nil {
			return nil, n.Errorf("%w", err)
		}
		n.Content = content
	}
	return n.Content, nil
}

// LocateAll sets the Content of every file, and counts the hard links of every inode.
func (t *Tree) LocateAll(ctx context.Context) error {
	t.Root.CountLinks()
	var files []*Node
	for n := range t.Root.Inodes() {
		switch {
		case n.Kind != File || n.Content != nil:
			// There is nothing to locate.
		case n.Attr("payload.command") == "":
			files = append(files, n)
		default:
			// A payload that comes from a command is located at once, before the parallel work. The
			// commands must run in order, because they share standard input and may change files.
			if _, err := t.Content(n); err != nil {
				return err
			}
		}
	}
	const batchSize = 256
	return parallel.Batches(ctx, files, batchSize, func(_ int, batch []*Node) error {
		for _, n := range batch {
			if _, err := t.Content(n); err != nil {
				return err
			}
		}
		return nil
	})
}
