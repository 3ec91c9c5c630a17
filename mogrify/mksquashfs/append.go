package mksquashfs

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/transform/tree"
)

// To append, the old image is read, its entries join the new ones, and the whole
// is written anew with the old blocks copied. So it appears whole or not at all.

// chooseAppending decides what becomes of an image that exists.
func (c *Call) chooseAppending() error {
	replace := "-noappend"
	if c.isSqfstar {
		replace = "-force"
	}
	if c.has(replace) || c.PrintStream || c.has("-stream") || !holdsData(c.Output.Path) {
		return nil
	}
	if c.has("-tar") {
		return fmt.Errorf("%s exists, and a tar cannot be appended; give %s to replace it", c.Output.Path, replace)
	}
	name := c.value("-root-becomes")
	if c.has("-root-becomes") && (name == "" || name == "." || name == ".." || strings.Contains(name, "/")) {
		return c.given["-root-becomes"].errorf("expected one name, without a slash")
	}
	c.Options.Appending = true
	if err := emit.Check(c.Output, c.Options); err != nil {
		return fmt.Errorf("%w; give its -offset if it has one, or -noappend to replace it", err)
	}
	return nil
}

func holdsData(path string) bool {
	info, err := os.Stat(path)
	return err == nil && (info.Mode().IsRegular() && info.Size() > 0 || info.Mode().Type() == os.ModeDevice)
}

// readOld sets t.old, and makes the options say what the image will be.
func (t *translation) readOld(ctx context.Context) error {
	t.old = tree.NewRoot()
	if !t.Options.Appending {
		return nil
	}
	img, err := t.images.Read(ctx, t.Output.Path, infile.Options{Ref: infile.Ref{Offset: t.Options.Squashfs.Offset}, Warn: t.env.Warn})
	if err != nil {
		return fmt.Errorf("cannot append to %w; give its -offset if it has one, or -noappend to replace it", err)
	}
	if err := t.checkTrailer(ctx, img); err != nil {
		return err
	}
	for _, line := range img.Settings {
		switch line.Get("name") {
		case "squashfs.comp":
			t.Options.Compression = line.Get("value")
		case "squashfs.block-size":
			t.Options.BlockSize, _ = strconv.Atoi(line.Get("value"))
		}
	}
	t.Options.Level = 0
	t.Options.Squashfs.ArchiveOrder = true // which keeps the effect of an earlier -sort
	for n := range img.Root.All() {
		n.Sealed = true
	}
	if t.has("-root-becomes") {
		t.old.Adopt(t.value("-root-becomes"), img.Root)
	} else {
		t.old = img.Root
	}
	return nil
}

// checkTrailer fails if other bytes, such as a signature, follow the old image in its
// file. The bytes before the image are kept, and a device is written in place.
func (t *translation) checkTrailer(ctx context.Context, old *infile.Image) error {
	info, err := os.Stat(t.Output.Path)
	if err != nil || !info.Mode().IsRegular() {
		return err
	}
	lost, err := old.After.Find(ctx)
	if lost != "" {
		return fmt.Errorf("cannot append to %s, since %s would be lost; cut that off with truncate, or give -noappend to replace the file", t.Output.Path, lost)
	}
	return err
}

// isOld reports whether the image that is appended to has that name in its root.
func (t *translation) isOld(name string) bool { return t.old.Child(name) != nil }

// scanRoot makes a directory the root, and renames those of its entries whose
// names are old. The names are chosen first, since excludes see the new ones.
func (t *translation) scanRoot(ctx context.Context, dir string) error {
	inSource := func(name string) bool {
		_, err := os.Lstat(dir + "/" + name)
		return err == nil
	}
	taken := func(name string) bool { return t.isOld(name) || inSource(name) }
	t.renamed = map[string]string{}
	for _, old := range t.old.Children() {
		if name := old.Name(); inSource(name) {
			t.renamed[name] = t.freeName(name, strings.TrimSuffix(dir, "/")+"/"+name, taken)
		}
	}
	if err := t.scanSource(ctx, dir, "", false); err != nil {
		return err
	}
	for name, newName := range t.renamed {
		if n := t.root.Child(name); n != nil {
			t.host.note(n, origin{path: t.host.path(n)})
			t.root.Adopt(newName, n)
		}
	}
	return nil
}

// renamedPath returns the path in the image for one in the directory of scanRoot.
func (t *translation) renamedPath(where string) string {
	first, _, _ := strings.Cut(where, "/")
	if name, ok := t.renamed[first]; ok {
		return name + where[len(first):]
	}
	return where
}

func (t *translation) joinOld(context.Context) error {
	for _, n := range t.old.Children() {
		if t.root.Child(n.Name()) != nil {
			return fmt.Errorf("%q appeared in the source during the scan, and the image has that name", n.Name())
		}
		t.root.Adopt(n.Name(), n)
	}
	return nil
}
