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

// printedTar is what printed lines call standard input.
const printedTar = "stdin.tar"

func (t *translation) scanTar(ctx context.Context) error {
	dir, err := t.defaultDir()
	if err != nil {
		return err
	}
	in, ref := t.env.Stdin, infile.Ref{Name: printedTar, IgnoreZeros: t.has("-ignore-zeros")}
	if t.PrintStream {
		t.env.Warn("the lines read the contents of files from " + printedTar + "; save the tar under that name")
	} else if t.asLines {
		if in, err = t.keep(in, "<stdin>"); err != nil {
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
	img.Root.Inode = t.root.Inode // mksquashfs skips a tar's "./"
	t.root = img.Root
	t.describeImplied(dir)
	return nil
}

// keep copies the rest of r to a file that lasts until [Call.Close].
func (c *Call) keep(r io.Reader, label string) (*os.File, error) {
	f, err := c.images.Copy(r)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", label, err)
	}
	_, err = f.Seek(0, io.SeekStart)
	return f, err
}

func descriptorPath(f *os.File) string { return fmt.Sprintf("/dev/fd/%d", f.Fd()) }

func hostNames() *tree.Tree {
	names := tree.New(nil)
	names.UseHostNames()
	return names
}

// hostOwners gives members the numbers that their owners' names have on the host.
func hostOwners() func(in *tree.Inode, user, group string) {
	names := hostNames()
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

// defaultDir returns what stands for a directory that an archive leaves out.
func (t *translation) defaultDir() (*tree.Inode, error) {
	dir := t.madeDir(0o755)
	mode, err := rule.ParseMode(cmp.Or(t.value("-default-mode"), "755"))
	dir.Mode = mode.Apply(dir.Mode, true)
	for option, attr := range map[string]string{"-default-uid": "owner", "-default-gid": "group"} {
		if t.has(option) && err == nil {
			err = t.given[option].pos.Wrap(hostNames().Set(dir, attr, t.value(option)))
		}
	}
	return dir, err
}

// describeImplied makes each directory that an archive leaves out like dir.
func (t *translation) describeImplied(dir *tree.Inode) {
	for n := range t.root.All() {
		if n.Implied {
			n.Inode = dir.Clone()
		}
	}
}
