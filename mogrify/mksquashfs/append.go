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

// To append, the old image is read, and its entries join the new entries. The whole image is then
// written anew, with the old blocks copied. So an append either succeeds or leaves the old image.
// A device is the exception, since the finished image has to be copied over the old image.

// chooseAppending decides whether an existing image is appended to or replaced.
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

// holdsData reports whether path is a block device, or a regular file that is not empty.
func holdsData(path string) bool {
	info, err := os.Stat(path)
	return err == nil && (info.Mode().IsRegular() && info.Size() > 0 || info.Mode().Type() == os.ModeDevice)
}

// readOldImage sets t.oldRoot. When appending, it also takes the compressor and the block size
// from the old image, since the old blocks are copied as they are.
func (t *translation) readOldImage(ctx context.Context) error {
	t.oldRoot = tree.NewRoot()
	if !t.Options.Appending {
		return nil
	}
	o := infile.Options{Ref: infile.Ref{Offset: t.Options.Squashfs.Offset}, Warn: t.env.Warn}
	img, err := t.images.Read(ctx, t.Output.Path, o)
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
			t.Options.BlockSize, _ = strconv.Atoi(line.Get("value")) // The squashfs reader gives a valid number.
		}
	}
	t.Options.Level = 0                    // The old image's level applies, and not that of the command line.
	t.Options.Squashfs.ArchiveOrder = true // This keeps the effect of an earlier -sort.
	for n := range img.Root.All() {
		n.Sealed = true // Rules must not change the old entries.
	}
	if t.has("-root-becomes") {
		t.oldRoot.Adopt(t.value("-root-becomes"), img.Root)
	} else {
		t.oldRoot = img.Root
	}
	return nil
}

// checkTrailer fails if other bytes, such as a signature, follow the old image in its file,
// since appending would lose them. Bytes before the image need no check, because they are kept.
// A device needs no check either, because it is written in place.
func (t *translation) checkTrailer(ctx context.Context, old *infile.Image) error {
	info, err := os.Stat(t.Output.Path)
	if err != nil || !info.Mode().IsRegular() {
		return err
	}
	lost, err := old.After.Find(ctx)
	if lost != "" {
		return fmt.Errorf("cannot append to %s, since %s would be lost; "+
			"cut that off with truncate, or give -noappend to replace the file", t.Output.Path, lost)
	}
	return err
}

// inOldRoot reports whether the image that is appended to has name in its root.
func (t *translation) inOldRoot(name string) bool { return t.oldRoot.Child(name) != nil }

// scanRoot scans dir as the root of the image, and renames each entry whose name the old root
// has too. The new names are chosen before the scan, since excludes match the new names.
func (t *translation) scanRoot(ctx context.Context, dir string) error {
	inSource := func(name string) bool {
		_, err := os.Lstat(dir + "/" + name)
		return err == nil
	}
	taken := func(name string) bool { return t.inOldRoot(name) || inSource(name) }
	t.renamed = map[string]string{}
	for _, old := range t.oldRoot.Children() {
		if name := old.Name(); inSource(name) {
			t.renamed[name] = t.freeName(name, strings.TrimSuffix(dir, "/")+"/"+name, taken)
		}
	}
	// The directory becomes the root (""), and is scanned with all its contents.
	if err := t.scanSource(ctx, dir, "", false); err != nil {
		return err
	}
	for name, newName := range t.renamed {
		if n := t.root.Child(name); n != nil {
			// After the rename, the path on the host no longer follows from the name.
			t.host.setOrigin(n, origin{path: t.host.path(n)})
			t.root.Adopt(newName, n)
		}
	}
	return nil
}

// renamedPath returns the path that an entry has in the image after the renames of scanRoot. The argument
// is the entry's path before those renames.
func (t *translation) renamedPath(imagePath string) string {
	first, _, _ := strings.Cut(imagePath, "/")
	if name, ok := t.renamed[first]; ok {
		return name + imagePath[len(first):]
	}
	return imagePath
}

// addOldEntries moves the entries of the old root into the new root.
func (t *translation) addOldEntries(context.Context) error {
	for _, n := range t.oldRoot.Children() {
		if t.root.Child(n.Name()) != nil {
			return fmt.Errorf("%q appeared in the source during the scan, and the image has that name", n.Name())
		}
		t.root.Adopt(n.Name(), n)
	}
	return nil
}
