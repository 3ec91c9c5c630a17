package mksquashfs

import (
	"cmp"
	"context"
	"fmt"

	"mogrify/emit/infile"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// scanZips merges the zips into t.root. For each path, the last zip wins.
func (t *translation) scanZips(ctx context.Context) error {
	dir, err := t.defaultDir()
	if err != nil {
		return err
	}
	o := infile.Options{Warn: t.env.Warn, AsZip: t.zipDefaults(dir)}
	for _, source := range t.sources {
		img, err := t.images.Read(ctx, source, o)
		if err != nil {
			return err
		}
		if err := t.overlay(t.root, img.Root, source); err != nil {
			return err
		}
	}
	t.fillImpliedDirs(dir)
	// When appending to an image, rename each new top-level entry whose name that image already has.
	for _, n := range t.root.Children() {
		if t.inOldRoot(n.Name()) {
			t.root.Adopt(t.freeName(n.Name(), "the new entry", t.inRoot), n)
		}
	}
	return nil
}

// zipDefaults returns a function that gives a member the mode and the owner that its zip does
// not record. The argument dir is the result of defaultDir, so its owner comes from -default-uid and
// -default-gid, or else is the current user. Without those options, a member from a Unix system
// belongs to root. The zip reader applies a recorded owner afterwards, so a recorded owner always wins.
func (t *translation) zipDefaults(dir *tree.Inode) func(in *tree.Inode, fromUnix, hasMode bool) {
	// The mode "a+" changes nothing. The error is ignored, since defaultDir has checked -default-mode.
	mode, _ := rule.ParseMode(cmp.Or(t.value("-default-mode"), "a+"))
	return func(in *tree.Inode, fromUnix, hasMode bool) {
		if !hasMode && in.Kind == tree.Dir {
			in.Mode = dir.Mode
		} else if !hasMode {
			in.Mode = mode.Apply(0o644, false) // The member is not a directory.
		}
		if !fromUnix || t.has("-default-uid") {
			in.UID = dir.UID
		}
		if !fromUnix || t.has("-default-gid") {
			in.GID = dir.GID
		}
	}
}

// overlay merges srcDir, a directory of the zip at zipPath, into destDir.
func (t *translation) overlay(destDir, srcDir *tree.Node, zipPath string) error {
	for _, n := range srcDir.Children() {
		earlier := destDir.Child(n.Name())
		switch {
		case earlier == nil:
			destDir.Adopt(n.Name(), n)
		case earlier.Kind == tree.Dir && n.Kind == tree.Dir:
			if !n.Implied {
				earlier.Inode = n.Inode
			}
			if err := t.overlay(earlier, n, zipPath); err != nil {
				return err
			}
		// A directory with entries cannot be replaced, and a directory that is only implied replaces nothing.
		case earlier.Len() > 0 || n.Implied:
			return fmt.Errorf("%s: %q is a %s, but a %s in an earlier zip", zipPath, n.Path(), n.Kind, earlier.Kind)
		default:
			t.env.Warn(fmt.Sprintf("%s: %q replaces the one in an earlier zip", zipPath, n.Path()))
			destDir.Adopt(n.Name(), n)
		}
	}
	return nil
}
