package mksquashfs

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"

	"mogrify/emit/infile"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// printedTar is the file name that stands for the tar on standard input when the tree is printed as lines.
const printedTar = "stdin.tar"

// scanTar reads the tar on standard input into t.root.
func (t *translation) scanTar(ctx context.Context) error {
	dir, err := t.defaultDir()
	if err != nil {
		return err
	}
	in := t.env.Stdin
	ref := infile.Ref{Name: printedTar, IgnoreZeros: t.has("-ignore-zeros")}
	if t.PrintStream {
		t.env.Warn("the lines read the contents of files from " + printedTar + "; save the tar under that name")
	} else if t.asLines {
		// These lines are used in this process and not printed. They need a path from which to read
		// the contents again, so the tar is copied to a temporary file.
		if in, err = t.spool(in, "<stdin>"); err != nil {
			return err
		}
		ref.Name = descriptorPath(in)
	}
	o := infile.Options{Ref: ref, Label: "<stdin>", Warn: t.env.Warn}
	if !t.has("-numeric-owner") {
		o.Owners = hostOwners()
	}
	img, err := t.images.ReadStream(ctx, in, o)
	if err != nil {
		return err
	}
	img.Root.Inode = t.root.Inode // mksquashfs ignores the member "./" of a tar.
	t.root = img.Root
	t.fillImpliedDirs(dir)
	return nil
}

// spool copies the rest of r to a temporary file that lasts until [Call.Close].
func (c *Call) spool(r io.Reader, label string) (*os.File, error) {
	f, err := c.images.Copy(r)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", label, err)
	}
	_, err = f.Seek(0, io.SeekStart)
	return f, err
}

// descriptorPath returns a path by which this process can open f again, even if f has no name.
func descriptorPath(f *os.File) string { return fmt.Sprintf("/dev/fd/%d", f.Fd()) }

// hostNames returns an empty tree that looks up users and groups on the host.
func hostNames() *tree.Tree {
	names := tree.New(nil) // It has no files, and so needs no function to locate contents.
	names.UseHostNames()
	return names
}

// hostOwners returns a function that gives a tar's member the ids that its user and group names
// have on the host. For a name that the host does not know, the id in the tar is kept.
func hostOwners() func(in *tree.Inode, user, group string) {
	names := hostNames()
	// This has the names whose lookup has failed, so that each is tried only once. "" is never looked up.
	unknown := map[*tree.Names]map[string]bool{&names.Users: {"": true}, &names.Groups: {"": true}}
	id := func(table *tree.Names, name string, recorded uint32) uint32 {
		if !unknown[table][name] {
			if id, err := table.ID(name); err == nil {
				return id
			}
			unknown[table][name] = true
		}
		return recorded
	}
	return func(in *tree.Inode, user, group string) {
		in.UID = id(&names.Users, user, in.UID)
		in.GID = id(&names.Groups, group, in.GID)
	}
}

// defaultDir returns the inode for a directory that an archive implies but does not list.
func (t *translation) defaultDir() (*tree.Inode, error) {
	dir := t.newDirInode(0o755)
	mode, err := rule.ParseMode(cmp.Or(t.value("-default-mode"), "755"))
	dir.Mode = mode.Apply(dir.Mode, true)
	for _, id := range []struct{ option, attr string }{{"-default-uid", "owner"}, {"-default-gid", "group"}} {
		if t.has(id.option) && err == nil {
			err = t.given[id.option].pos.Wrap(hostNames().Set(dir, id.attr, t.value(id.option)))
		}
	}
	return dir, err
}

// fillImpliedDirs gives a copy of dir to each directory that an archive implies but does not list.
func (t *translation) fillImpliedDirs(dir *tree.Inode) {
	for n := range t.root.All() {
		if n.Implied {
			n.Inode = dir.Clone()
		}
	}
}
