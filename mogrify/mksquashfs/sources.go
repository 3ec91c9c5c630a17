package mksquashfs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/emit/infile"
	"mogrify/mogrify/scan"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// scan sets t.root.
func (t *translation) scan(ctx context.Context) (err error) {
	t.root = tree.NewRoot()
	t.root.Inode = t.madeDir(0o777)
	switch {
	case t.has("-tar"):
		err = t.scanTar(ctx)
	case t.has("-cpiostyle") || t.has("-cpiostyle0"):
		err = t.scanListed(ctx)
	case t.sources == nil:
		err = t.pseudoRoot()
	case t.has("-no-strip"):
		err = t.scanPaths(ctx, t.sources, false)
	default:
		err = t.scanSources(ctx)
	}
	if err != nil {
		return err
	}
	t.host.joinLinks()
	for _, n := range t.host.named(t.Output.Path) { // an earlier image, inside a source
		n.Remove()
	}
	if t.has("-one-file-system-x") {
		for _, n := range t.host.mountPoints() {
			n.Remove()
		}
	}
	t.clampTimes()
	if t.has("-no-hardlinks") {
		for n := range t.root.All() {
			n.Inode = n.Clone()
		}
	}
	return nil
}

// madeDir returns a directory that no source describes.
func (t *translation) madeDir(mode uint16) *tree.Inode {
	in := &tree.Inode{Kind: tree.Dir, Mode: mode, Time: tree.NoTime}
	in.UID, in.GID = infile.Owner()
	if t.env.Epoch != nil {
		in.Time = *t.env.Epoch
	}
	return in
}

// scanAt puts source at a path in the image, whose directory is there.
func (t *translation) scanAt(ctx context.Context, source, where string, alone bool) error {
	o := scan.Options{
		Prefix:        where,
		Stat:          slices.ContainsFunc(t.rules, (*rule.Rule).ReadsStat),
		OneFileSystem: t.has("-one-file-system") || t.has("-one-file-system-x"),
		Shallow: func(dir string) bool {
			return alone || dir != "" && t.excludes(dir, source+"/"+strings.TrimPrefix(dir, where), tree.Dir)
		},
	}
	top, err := scan.Entry(ctx, source, o)
	if err != nil {
		return err
	}
	switch top = top.Descend(where); {
	case where != "":
		t.root.Descend(path.Dir(where)).Adopt(path.Base(where), top)
	case alone:
		t.root.Inode = top.Inode
		return nil
	default:
		t.root = top
	}
	t.host.scans = append(t.host.scans, hostScan{source, top, alone})
	return nil
}

// scanSources makes one directory the root, or else puts each source in the root.
func (t *translation) scanSources(ctx context.Context) error {
	if info, err := os.Lstat(t.sources[0]); err == nil && info.IsDir() && len(t.sources) == 1 && !t.has("-keep-as-directory") {
		return t.scanAt(ctx, t.sources[0], "", false)
	}
	for _, source := range t.sources {
		absolute, err := filepath.Abs(source)
		if err != nil {
			return err
		}
		base := filepath.Base(absolute)
		if base == "/" || source == "" {
			return fmt.Errorf("the source %q has no name to give it in the image", source)
		}
		name := base
		for i := 1; t.root.Child(name) != nil; i++ {
			name = fmt.Sprintf("%s_%d", base, i)
		}
		if name != base {
			t.env.Warn(fmt.Sprintf("the name %s is taken, so the source %s becomes %s", base, source, name))
		}
		if err := t.scanAt(ctx, source, name, false); err != nil {
			return err
		}
	}
	return nil
}

func (t *translation) scanListed(ctx context.Context) error {
	text, err := io.ReadAll(t.env.Stdin)
	if err != nil {
		return err
	}
	end := '\n'
	if t.has("-cpiostyle0") {
		end = 0
	}
	return t.scanPaths(ctx, strings.FieldsFunc(string(text), func(r rune) bool { return r == end }), true)
}

// cutPrefix splits a source into the directory that its leading "/", "." and ".."
// lead to, and the names after that.
func cutPrefix(source string) (prefix string, names []string) {
	if prefix = "./"; strings.HasPrefix(source, "/") {
		prefix = "/"
	}
	names = strings.FieldsFunc(source, func(r rune) bool { return r == '/' })
	for ; len(names) > 0 && (names[0] == "." || names[0] == ".."); names = names[1:] {
		if names[0] == ".." {
			prefix += "../"
		}
	}
	return prefix, names
}

// scanPaths puts each source under its own path, with its parents from the host.
func (t *translation) scanPaths(ctx context.Context, sources []string, alone bool) error {
	from := map[string]string{} // the prefix of each path that is in the image
	whole := map[string]bool{}  // with all below it
	var prefixes []string
	for _, source := range sources {
		prefix, names := cutPrefix(source)
		switch {
		case len(names) == 0 && alone: // as find starts its list
			continue
		case len(names) == 0:
			return fmt.Errorf("nothing is left of the source %q under -no-strip; leave that option out", source)
		case slices.Contains(names, ".") || slices.Contains(names, ".."):
			return fmt.Errorf("the source %q has . or .. inside it", source)
		case t.excludesAny(ctx, prefix, names): // and then its parents do not come with it
			continue
		case !slices.Contains(prefixes, prefix):
			prefixes = append(prefixes, prefix)
		}
		for i := range names {
			where, last := path.Join(names[:i+1]...), i == len(names)-1
			host := strings.TrimPrefix(prefix, "./") + where
			if !last {
				host += "/" // a link on the way is followed
			}
			earlier, known := from[where]
			if known && earlier != prefix && !sameFile(earlier+where, host) {
				return fmt.Errorf("%s and %s would both be %s in the image", earlier+where, host, where)
			}
			if known && !last && t.root.Descend(where).Kind != tree.Dir {
				return fmt.Errorf("the source %q lies below %s, which is no directory in the image", source, where)
			}
			if whole[where] {
				break
			}
			if from[where], whole[where] = prefix, last && !alone; known && !whole[where] {
				continue
			}
			if err := t.scanAt(ctx, host, where, !whole[where]); err != nil {
				return err
			}
		}
	}
	t.host.scans = slices.DeleteFunc(t.host.scans, func(s hostScan) bool { return !t.root.Contains(s.node) })
	if len(prefixes) == 1 {
		return t.scanAt(ctx, prefixes[0], "", true)
	}
	return nil
}

func sameFile(a, b string) bool {
	x, errA := os.Lstat(a)
	y, errB := os.Lstat(b)
	return errors.Join(errA, errB) == nil && os.SameFile(x, y)
}
