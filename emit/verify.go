package emit

import (
	"context"
	"fmt"
	"slices"

	"mogrify/emit/infile"
	"mogrify/emit/internal/acl"
	"mogrify/emit/internal/format"
	"mogrify/emit/outfile"
	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

// writeVerified writes an output and verifies it. An output for a pipe goes to a file first, so
// that the pipe never gets unverified bytes.
func (w *outputWriter) writeVerified(ctx context.Context, j *format.Job, out *outfile.File) error {
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	if err := w.File(ctx, j, out); err != nil {
		return err
	}
	if w.rawDisk != nil {
		return w.verifyDisk(ctx, j, f)
	}
	return w.verify(ctx, j, f.Name())
}

// verify reads back what was written at path, and compares it with the tree.
func (w *outputWriter) verify(ctx context.Context, j *format.Job, path string) error {
	var images infile.Set
	images.SetSpooling(spoolingBeside(w.request.Path))
	defer images.Close()
	name := w.request.Path
	written, err := w.readBack(ctx, &images, path)
	if err != nil {
		return fmt.Errorf("--verify cannot read back %w", err) // err starts with the output's name.
	}
	changes, err := diff.Trees(limitComparison(ctx, j), j.Root, written, diff.Options{})
	if err != nil {
		return fmt.Errorf("--verify cannot read back %s: %w", name, err)
	}
	changes = slices.DeleteFunc(changes, func(c diff.Change) bool { return w.isExpected(j, &c) })
	if len(changes) > 0 {
		return fmt.Errorf("--verify: %s differs from the tree in %d paths, so it is not kept; the first:\n  %s",
			name, len(changes), &changes[0])
	}
	return nil
}

// readBack returns the tree of the image or the directory at path.
func (w *outputWriter) readBack(ctx context.Context, images *infile.Set, path string) (*tree.Node, error) {
	if w.Readback.Unpacked {
		root, err := readDirectory(ctx, path)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", w.request.Path, err)
		}
		return root, nil
	}
	ref := infile.Ref{Offset: w.Readback.Offset, Container: w.Readback.Container}
	img, err := images.Read(ctx, path, infile.Options{Ref: ref, Label: w.request.Path})
	if err != nil {
		return nil, err
	}
	for n := range img.Root.Inodes() {
		if n.Kind == tree.File {
			store, ref := n.Content.Store()
			n.Content = tree.NewContent(opaqueStore{store}, ref, n.Content.Size)
		}
	}
	img.Root.CountLinks()
	return img.Root, nil
}

// An opaqueStore hides the concrete type of a store and of its handles. The comparison then has to
// decompress a block that was copied, and cannot just find its stored bytes equal to the source's.
type opaqueStore struct{ tree.Store }

func (s opaqueStore) Open(ref, size int64) (tree.Handle, error) {
	handle, err := s.Store.Open(ref, size)
	return struct{ tree.Handle }{handle}, err
}

// readDirectory returns the tree of a directory on the host, in which every file has its Content.
func readDirectory(ctx context.Context, dir string) (_ *tree.Node, err error) {
	written := tree.New(func(in *tree.Inode) (*tree.Content, error) { return infile.HostContent(in.Source) })
	written.Root, err = infile.ReadHost(ctx, dir, infile.HostOptions{})
	if err != nil {
		return nil, err
	}
	return written.Root, written.LocateAll(ctx)
}

// isExpected reports whether --verify accepts c, which is a difference between the tree and the output.
// It accepts a difference that the output's format causes by design, and a difference in an entry about
// which the writer has warned. A different content, link target or type is never accepted.
func (w *outputWriter) isExpected(j *format.Job, c *diff.Change) bool {
	if c.Old == nil { // Only the output has the entry.
		return w.Readback.Adds != nil && w.Readback.Adds(c.New)
	}
	warned := j.HasLost(c.Old.Inode)
	if c.New == nil { // The output lacks the entry.
		return warned
	}
	// The inner function reports whether one difference is a fault.
	return !slices.ContainsFunc(c.Details, func(d diff.Detail) bool {
		switch {
		case d.Name == "content" || d.Name == "target" || d.Name == "type":
			return true
		case d.Name == "xattr."+acl.Access && !hasExtendedACL(c.Old) && !hasExtendedACL(c.New):
			return false // Such an ACL only repeats the mode, which is compared separately.
		case w.Readback.Expects != nil && w.Readback.Expects(c, d):
			return false
		}
		return !warned
	})
}

// hasExtendedACL reports whether the access ACL of n says more than its mode.
func hasExtendedACL(n *tree.Node) bool {
	value, _ := tree.DecodeXattr(n.Attr("xattr." + acl.Access))
	return !acl.Decode(value).Minimal()
}
