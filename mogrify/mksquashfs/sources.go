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
	case t.has("-zip"):
		err = t.scanZips(ctx)
	case t.has("-cpiostyle") || t.has("-cpiostyle0"):
		err = t.scanListed(ctx)
	case t.sources == nil:
		err = t.pseudoRoot()
	case t.has("-no-strip"):
		err = t.scanPaths(ctx, t.sources, false)
	default:
		err = t.scanSources(ctx)
	}
	t.host.root = t.root
	return err
}

// settle does what needs all the scans to be done.
func (t *translation) settle(context.Context) error {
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

func (t *translation) staysOnDevice() bool {
	return t.has("-one-file-system") || t.has("-one-file-system-x")
}

func (t *translation) readsStat() bool {
	return slices.ContainsFunc(t.rules, (*rule.Rule).ReadsStat) ||
		slices.ContainsFunc(t.dereferences, func(d dereference) bool { return d.ReadsStat() })
}

// scanSource is scanAt for a source, which -dereference follows if it is a link.
func (t *translation) scanSource(ctx context.Context, source, where string, alone bool) error {
	source, err := t.followSource(source)
	if err == nil {
		_, err = t.scanAt(ctx, origin{path: source, isSource: true}, where, alone)
	}
	return err
}

// scanAt puts a file of the host at a path in the image, whose directory is there.
// With alone, it leaves out what a directory holds.
func (t *translation) scanAt(ctx context.Context, from origin, where string, alone bool) (*tree.Node, error) {
	o := scan.Options{Prefix: where, Stat: t.readsStat(), OneFileSystem: t.staysOnDevice()}
	o.Shallow = func(dir string) bool {
		if alone || dir == "" {
			return alone
		}
		source := from.path + "/" + strings.TrimPrefix(dir, where)
		if where == "" {
			dir = t.renamedPath(dir)
		}
		return t.excludes(dir, source, tree.Dir)
	}
	holder, err := scan.Entry(ctx, from.path, o)
	if err != nil {
		return nil, err
	}
	top := holder.Descend(where)
	switch {
	case where != "":
		t.root.Descend(path.Dir(where)).Adopt(path.Base(where), top)
	case alone:
		t.root.Inode = top.Inode
		top = t.root
	default:
		t.root = top
	}
	t.host.scans++
	t.host.note(top, from)
	return top, nil
}

// scanSources makes one directory the root, or else puts each source in the root.
func (t *translation) scanSources(ctx context.Context) error {
	if info, err := t.stat(t.sources[0]); err == nil && info.IsDir() && len(t.sources) == 1 && !t.has("-keep-as-directory") {
		return t.scanRoot(ctx, t.sources[0])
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
		if t.excludesSource(ctx, firstFree(base, t.inRoot), source) { // Such a source takes no name from a later one.
			continue
		}
		name := t.freeName(base, "the source "+source, t.inRoot)
		if err := t.scanSource(ctx, source, name, false); err != nil {
			return err
		}
	}
	return nil
}

func (t *translation) inRoot(name string) bool { return t.root.Child(name) != nil || t.isOld(name) }

// firstFree returns base, or else the first of base_1, base_2 and so on that is not taken.
func firstFree(base string, taken func(name string) bool) string {
	name := base
	for i := 1; taken(name); i++ {
		name = fmt.Sprintf("%s_%d", base, i)
	}
	return name
}

// freeName is [firstFree] with a warning, in which what names the source.
func (t *translation) freeName(base, what string, taken func(name string) bool) string {
	name := firstFree(base, taken)
	if name != base {
		t.env.Warn(fmt.Sprintf("the name %s is taken, so %s becomes %s", base, what, name))
	}
	return name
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
	prefix = "./"
	if strings.HasPrefix(source, "/") {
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
		case len(names) == 0 && alone: // the list of find(1) starts with "."
			continue
		case len(names) == 0:
			return fmt.Errorf("nothing is left of the source %q under -no-strip; leave that option out", source)
		case slices.Contains(names, ".") || slices.Contains(names, ".."):
			return fmt.Errorf("the source %q has . or .. inside it", source)
		case t.isOld(names[0]):
			return fmt.Errorf("the source %q cannot be appended, since the image has %q already", source, names[0])
		case t.excludesAny(ctx, prefix, names): // so its parents are not added for it either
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
			if known && earlier != prefix && !t.sameFile(earlier+where, host) {
				return fmt.Errorf("%s and %s would both be %s in the image", earlier+where, host, where)
			}
			if known && !last && t.root.Descend(where).Kind != tree.Dir {
				return fmt.Errorf("the source %q lies below %s, which is no directory in the image", source, where)
			}
			if whole[where] {
				break
			}
			from[where] = prefix
			whole[where] = last && !alone
			if known && !whole[where] {
				continue
			}
			if err := t.scanSource(ctx, host, where, !whole[where]); err != nil {
				return err
			}
		}
	}
	if len(prefixes) == 1 {
		return t.scanSource(ctx, prefixes[0], "", true)
	}
	return nil
}

func (t *translation) sameFile(a, b string) bool {
	x, errA := t.stat(a)
	y, errB := t.stat(b)
	return errors.Join(errA, errB) == nil && os.SameFile(x, y)
}
