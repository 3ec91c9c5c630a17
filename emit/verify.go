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

// writeVerified writes an output to a file first, so that nothing goes down a pipe unchecked.
func (p *prepared) writeVerified(ctx context.Context, j *format.Job, out *outfile.File) error {
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	if err := p.File(ctx, j, out); err != nil {
		return err
	}
	if p.disk != nil {
		return p.verifyDisk(ctx, j, f)
	}
	return p.verify(ctx, j, f.Name())
}

// verify reads back what was written at path, and compares it with the tree.
func (p *prepared) verify(ctx context.Context, j *format.Job, path string) error {
	var images infile.Set
	defer images.Close()
	name := p.request.Path
	written, err := p.readBack(ctx, &images, path)
	if err != nil {
		return fmt.Errorf("--verify cannot read back %w", err)
	}
	changes, err := diff.Trees(limitComparison(ctx, j), j.Root, written, diff.Options{})
	if err != nil {
		return fmt.Errorf("--verify cannot read back %s: %w", name, err)
	}
	changes = slices.DeleteFunc(changes, func(c diff.Change) bool { return p.isExpected(j, &c) })
	if len(changes) > 0 {
		return fmt.Errorf("--verify: %s differs from the tree in %d paths, so it is not kept; the first:\n  %s", name, len(changes), &changes[0])
	}
	return nil
}

func (p *prepared) readBack(ctx context.Context, images *infile.Set, path string) (*tree.Node, error) {
	if p.Readback.Unpacked {
		root, err := readDirectory(ctx, path)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", p.request.Path, err)
		}
		return root, nil
	}
	ref := infile.Ref{Offset: p.Readback.Offset, Container: p.Readback.Container}
	img, err := images.Read(ctx, path, infile.Options{Ref: ref, Label: p.request.Path})
	if err != nil {
		return nil, err
	}
	for n := range img.Root.Inodes() {
		if n.Kind == tree.File {
			store, ref := n.Content.Store()
			n.Content = tree.NewContent(decoded{store}, ref, n.Content.Size)
		}
	}
	img.Root.CountLinks()
	return img.Root, nil
}

// decoded hides what kind a store is, so that a block which was copied is
// decompressed too, and not only found equal to its source.
type decoded struct{ tree.Store }

func (d decoded) Open(ref, size int64) (tree.Handle, error) {
	handle, err := d.Store.Open(ref, size)
	return struct{ tree.Handle }{handle}, err
}

func readDirectory(ctx context.Context, dir string) (_ *tree.Node, err error) {
	written := tree.New(func(in *tree.Inode) (*tree.Content, error) { return infile.HostContent(in.Source) })
	written.Root, err = infile.ReadHost(ctx, dir, infile.HostOptions{})
	if err != nil {
		return nil, err
	}
	return written.Root, written.LocateAll(ctx)
}

// isExpected reports whether a change is one that the format makes, or that the
// writer has warned of.
func (p *prepared) isExpected(j *format.Job, c *diff.Change) bool {
	if c.Old == nil {
		return p.Readback.Adds != nil && p.Readback.Adds(c.New)
	}
	warned := j.HasLost(c.Old.Inode)
	if c.New == nil {
		return warned
	}
	return !slices.ContainsFunc(c.Details, func(d diff.Detail) bool {
		switch {
		case d.Name == "content" || d.Name == "target" || d.Name == "type":
			return true
		case d.Name == "xattr."+acl.Access && !hasExtendedACL(c.Old) && !hasExtendedACL(c.New):
			return false
		case p.Readback.Expects != nil && p.Readback.Expects(c, d):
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
