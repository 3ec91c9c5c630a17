package mksquashfs

import (
	"cmp"
	"context"

	"mogrify/emit/infile"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// printedTar is what lines call standard input.
const printedTar = "stdin.tar"

func (t *translation) scanTar(ctx context.Context) error {
	names := tree.New(nil)
	names.UseHostNames()
	o := infile.Options{Ref: infile.Ref{Name: printedTar}, Label: "<stdin>", Warn: t.env.Warn}
	if !t.has("-numeric-owner") {
		o.Owners = hostOwners(names)
	}
	if t.PrintStream {
		t.env.Warn("the lines read the contents of files from " + printedTar + "; save the tar under that name")
	}
	img, err := t.images.ReadStream(ctx, t.env.Stdin, o)
	if err != nil {
		return err
	}
	root := img.Root
	root.Inode, t.root, t.tar = t.root.Inode, root, img // mksquashfs skips a tar's "./"

	dir, err := t.defaultDir(names)
	if err != nil {
		return err
	}
	for n := range root.All() {
		if n.Implied {
			n.Inode = dir.Clone()
		}
	}
	return nil
}

// hostOwners gives members the numbers that their owners' names have on the host.
func hostOwners(names *tree.Tree) func(in *tree.Inode, user, group string) {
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
		in.UID, in.GID = id(&names.Users, user, in.UID), id(&names.Groups, group, in.GID)
	}
}

// defaultDir returns what stands for a directory that the tar leaves out.
func (t *translation) defaultDir(names *tree.Tree) (*tree.Inode, error) {
	dir := t.madeDir(0o755)
	mode, err := rule.ParseMode(cmp.Or(t.value("-default-mode"), "755"))
	dir.Mode = mode.Apply(dir.Mode, true)
	for option, attr := range map[string]string{"-default-uid": "owner", "-default-gid": "group"} {
		if t.has(option) && err == nil {
			err = t.given[option].pos.Wrap(names.Set(dir, attr, t.value(option)))
		}
	}
	return dir, err
}
