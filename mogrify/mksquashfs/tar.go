package mksquashfs

import (
	"archive/tar"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"mogrify/mogrify/internal/archive"
	"mogrify/mogrify/scan"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// printedTar is what printed lines call standard input, which they outlive.
const printedTar = "stdin.tar"

func (t *translation) scanTar(ctx context.Context) error {
	f, name, err := t.openStdin()
	if err != nil {
		return err
	}
	o := scan.Options{Warn: t.env.Warn}
	if t.PrintStream {
		o.Archive = printedTar
		t.env.Warn("the lines read the contents of files from " + printedTar + "; save the tar under that name")
	}
	root, err := scan.Read(ctx, name, o)
	if err != nil {
		return errors.New(strings.Replace(err.Error(), name, "<stdin>", 1))
	}
	root.Inode, t.root = t.root.Inode, root // mksquashfs skips a tar's "./"

	names := tree.New(nil)
	names.UseHostNames()
	if !t.has("-numeric-owner") {
		if err := t.renumber(ctx, f, names); err != nil {
			return err
		}
	}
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

// openStdin returns standard input as a regular file, with a path to open it by.
// A copy has no other name, so nothing is left of it however the process ends.
func (t *translation) openStdin() (f *os.File, name string, err error) {
	f = t.env.Stdin
	offset, err := f.Seek(0, io.SeekCurrent)
	if info, statErr := f.Stat(); errors.Join(err, statErr) == nil && offset == 0 && info.Mode().IsRegular() {
		if again, err := os.Open(descriptorPath(f)); err == nil {
			return f, again.Name(), again.Close()
		}
	}
	if t.spool, err = archive.Spool(); err != nil {
		return nil, "", err
	}
	if _, err := io.Copy(t.spool, f); err != nil {
		return nil, "", fmt.Errorf("cannot keep the tar in TMPDIR: %w", err)
	}
	return t.spool, descriptorPath(t.spool), nil
}

func descriptorPath(f *os.File) string { return fmt.Sprintf("/dev/fd/%d", f.Fd()) }

// renumber gives members the numbers that their owners' names have on the host.
func (t *translation) renumber(ctx context.Context, f *os.File, names *tree.Tree) error {
	unknown := map[*tree.Names]map[string]bool{&names.Users: {"": true}, &names.Groups: {"": true}}
	id := func(table *tree.Names, name string, recorded int) uint32 {
		if !unknown[table][name] {
			if id, err := table.ID(name); err == nil {
				return id
			}
			unknown[table][name] = true
		}
		return uint32(recorded)
	}
	return archive.Walk(ctx, f, func(m *archive.Member) error {
		if n := find(t.root, archive.Clean(m.Name)); n != nil && n != t.root && m.Typeflag != tar.TypeLink {
			n.UID, n.GID = id(&names.Users, m.Uname, m.Uid), id(&names.Groups, m.Gname, m.Gid)
		}
		return nil
	})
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
