package emit

import (
	"context"
	"fmt"
	"slices"

	"mogrify/emit/infile"
	"mogrify/emit/internal/acl"
	"mogrify/emit/outfile"
	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

// checkVerify fails for an image that only the kernel or an outside tool reads.
func (r *request) checkVerify() error {
	if r.Verify && slices.Contains([]string{"ext4", "vfat", "raw"}, r.format.names[0]) {
		return &UsageError{fmt.Errorf("--verify cannot read the type %s back; write it in a run of its own", r.format.names[0])}
	}
	return nil
}

func (r *request) verifyFile(ctx context.Context, out *outfile.File) error {
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	return r.verifyImage(ctx, f.Name())
}

func (r *request) verifyImage(ctx context.Context, path string) error {
	o := infile.Options{Label: r.path}
	o.Container = r.isContainer()
	if r.format.names[0] == "squashfs" {
		o.Offset = r.tuning.squashfs.Offset
	}
	var images infile.Set
	defer images.Close()
	img, err := images.Read(ctx, path, o)
	if err != nil {
		return fmt.Errorf("--verify cannot read back %w", err)
	}
	for n := range img.Root.Inodes() {
		if n.Kind == tree.File {
			store, ref := n.Content.Store()
			n.Content = tree.NewContent(decoded{store}, ref, n.Content.Size)
		}
	}
	img.Root.CountLinks()
	return r.compare(ctx, img.Root)
}

// decoded hides what kind a store is, so that a block which was copied is
// decompressed too, and not only found equal to its source.
type decoded struct{ tree.Store }

func (d decoded) Open(ref, size int64) (tree.Handle, error) {
	handle, err := d.Store.Open(ref, size)
	return struct{ tree.Handle }{handle}, err
}

func (r *request) verifyDirectory(ctx context.Context, dir string) (err error) {
	written := tree.New(func(in *tree.Inode) (*tree.Content, error) { return infile.HostContent(in.Source) })
	written.Root, err = infile.ReadHost(ctx, dir, infile.HostOptions{})
	if err == nil {
		err = written.LocateAll(ctx)
	}
	if err != nil {
		return fmt.Errorf("--verify cannot read back %s: %w", r.path, err)
	}
	return r.compare(ctx, written.Root)
}

func (r *request) compare(ctx context.Context, written *tree.Node) error {
	changes, err := diff.Trees(ctx, r.root, written, diff.Options{})
	if err != nil {
		return fmt.Errorf("--verify cannot read back %s: %w", r.path, err)
	}
	changes = slices.DeleteFunc(changes, r.isExpected)
	if len(changes) > 0 {
		return fmt.Errorf("--verify: %s differs from the tree in %d paths, so it is not kept; the first:\n  %s", r.path, len(changes), &changes[0])
	}
	return nil
}

// isExpected reports whether a change is one that the format makes, or that the
// writer has warned of.
func (r *request) isExpected(c diff.Change) bool {
	if c.Old == nil {
		return false
	}
	warned := r.lossy[c.Old.Inode]
	if c.New == nil {
		return warned
	}
	return !slices.ContainsFunc(c.Details, func(d diff.Detail) bool {
		switch {
		case d.Name == "content" || d.Name == "target" || d.Name == "type":
			return true
		case d.Name == "xattr."+acl.Access && accessACL(c.Old) == accessACL(c.New):
			return false
		case d.Name == "timestamp" && r.isContainer() && r.Base != nil && r.Base.SameTime(c.Old.Inode, c.New.Inode):
			return false
		case d.Name == "hardlink" && c.New.Attr("cpio.early") != "": // the link spans two archives
			return false
		case r.format.write == nil && c.Old.Implied && (d.Name == "owner" || d.Name == "group"): // which no line has asked for
			return false
		case r.format.write == nil && d.Old == "" && d.Name != "hardlink": // the host's labels and default ACLs
			return false
		}
		return !warned
	})
}

// accessACL returns the ACL as it is in effect, under the mode.
func accessACL(n *tree.Node) string {
	value, _ := tree.DecodeXattr(n.Attr("xattr." + acl.Access))
	if list := acl.Decode(value); list != nil && !list.Minimal() {
		return list.WithMode(n.Mode).Encode()
	}
	return ""
}
