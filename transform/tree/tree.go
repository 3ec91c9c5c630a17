package tree

import (
	"context"

	"mogrify/transform/parallel"
)

// A Tree is an image, with what gives meaning to the names and payloads in it.
type Tree struct {
	Root          *Node
	Users, Groups Names
	Warn          func(message string) // takes what is allowed but is likely a mistake; may be nil

	locate func(*Inode) (*Content, error)
	// unmerged are the files whose line has merge=true and no payload, and found no file to merge with.
	unmerged map[*Inode]bool
}

// New returns an empty tree. Locate finds the payload of a file when it is
// first needed, and must be safe for concurrent use.
func New(locate func(*Inode) (*Content, error)) *Tree {
	return &Tree{Root: NewRoot(), Users: newNames("user", "etc/passwd"), Groups: newNames("group", "etc/group"), locate: locate}
}

func (t *Tree) warn(err error) {
	if t.Warn != nil {
		t.Warn(err.Error())
	}
}

// Content returns the content of a file, and keeps it in n.Content. A file that
// is dropped before anyone asks needs no payload.
func (t *Tree) Content(n *Node) (*Content, error) {
	if n.Content == nil {
		content, err := t.locate(n.Inode)
		if err != nil && t.unmerged[n.Inode] {
			return nil, n.Errorf("the line has merge=true, but no earlier line has a file at this path, and no payload has this name")
		}
		if err != nil {
			return nil, n.Errorf("%w", err)
		}
		n.Content = content
	}
	return n.Content, nil
}

// LocateAll sets the Content of every file, and counts the links.
func (t *Tree) LocateAll(ctx context.Context) error {
	t.Root.CountLinks()
	var files []*Node
	for n := range t.Root.Inodes() {
		switch {
		case n.Kind != File || n.Content != nil:
		case n.Attr("payload.command") == "":
			files = append(files, n)
		default: // first and in order, since commands share an input and may change files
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

// Newest returns the latest time of n and all below it, or NoTime.
func (n *Node) Newest() int64 {
	newest := int64(NoTime)
	for node := range n.All() {
		newest = max(newest, node.Time)
	}
	return newest
}
