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
	"mogrify/transform/hostpath"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// readSources reads the sources, of whichever kind, into t.root.
func (t *translation) readSources(ctx context.Context) (err error) {
	t.root = tree.NewRoot()
	t.root.Inode = t.newDirInode(0o777)
	switch {
	case t.has("-tar"):
		err = t.scanTar(ctx)
	case t.has("-zip"):
		err = t.scanZips(ctx)
	case t.has("-cpiostyle") || t.has("-cpiostyle0"):
		err = t.scanListed(ctx)
	case t.sources == nil: // The source is "-", so pseudo definitions supply all entries.
		err = t.pseudoRoot()
	case t.has("-no-strip"):
		err = t.scanPaths(ctx, t.sources, false) // Directories are scanned with their contents.
	default:
		err = t.scanSources(ctx)
	}
	t.host.root = t.root
	return err
}

// finishScan makes the changes to the tree that must wait until all scans are done.
func (t *translation) finishScan(context.Context) error {
	t.host.joinHardlinks()
	// If the output file already exists inside a source, keep it out of the new image.
	for _, n := range t.host.findByName(t.Output.Path) {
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

// newDirInode returns the inode for a directory that no source describes.
func (t *translation) newDirInode(mode uint16) *tree.Inode {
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

// readsStat reports whether any test needs the scan to record the host's stat data.
func (t *translation) readsStat() bool {
	return slices.ContainsFunc(t.rules, (*rule.Rule).ReadsStat) ||
		slices.ContainsFunc(t.dereferences, func(d dereference) bool { return d.ReadsStat() })
}

// scanSource calls scanAt for a source. With -dereference, a source that is a symbolic link is followed first.
func (t *translation) scanSource(ctx context.Context, source, imagePath string, shallow bool) error {
	source, err := t.followSource(source)
	if err == nil {
		_, err = t.scanAt(ctx, origin{path: source, isSource: true}, imagePath, shallow)
	}
	return err
}

// scanAt scans a file of the host into the image at imagePath, whose parent must exist, and returns
// its node. An imagePath of "" means the root. If shallow is set, the contents of a directory are left out.
func (t *translation) scanAt(ctx context.Context, from origin, imagePath string, shallow bool) (*tree.Node, error) {
	o := scan.Options{Prefix: imagePath, Stat: t.readsStat(), OneFileSystem: t.staysOnDevice()}
	// The scan does not enter a directory that is sure to be excluded. The root ("") is never excluded.
	o.Shallow = func(dir string) bool {
		if shallow || dir == "" {
			return shallow
		}
		source := from.path + "/" + strings.TrimPrefix(dir, imagePath)
		if imagePath == "" { // When appending, scanRoot may rename entries, and excludes match the new names.
			dir = t.renamedPath(dir)
		}
		return t.isExcluded(dir, source, tree.Dir)
	}
	scanned, err := scan.Entry(ctx, from.path, o)
	if err != nil {
		return nil, err
	}
	top := scanned.Descend(imagePath)
	switch {
	case imagePath != "":
		t.root.Descend(path.Dir(imagePath)).Adopt(path.Base(imagePath), top)
	case shallow: // The root takes the metadata, and keeps the entries that it has.
		t.root.Inode = top.Inode
		top = t.root
	default:
		t.root = top
	}
	t.host.scans++
	t.host.setOrigin(top, from)
	return top, nil
}

// scanSources makes a single source directory the root, or else puts each source in the root.
func (t *translation) scanSources(ctx context.Context) error {
	info, err := t.stat(t.sources[0])
	if err == nil && info.IsDir() && len(t.sources) == 1 && !t.has("-keep-as-directory") {
		return t.scanRoot(ctx, t.sources[0])
	}
	for _, source := range t.sources {
		absolute, err := hostpath.Abs(source)
		if err != nil {
			return err
		}
		base := filepath.Base(absolute)
		if base == "/" || source == "" {
			return fmt.Errorf("the source %q has no name to give it in the image", source)
		}
		// An excluded source is skipped here, so that its name stays free for a later source.
		if t.isSourceExcluded(ctx, firstFree(base, t.inRoot), source) {
			continue
		}
		name := t.freeName(base, "the source "+source, t.inRoot)
		if err := t.scanSource(ctx, source, name, false); err != nil {
			return err
		}
	}
	return nil
}

// inRoot reports whether name is taken in the new root, or in the root of the image that is appended to.
func (t *translation) inRoot(name string) bool { return t.root.Child(name) != nil || t.inOldRoot(name) }

// firstFree returns baseName if that name is not taken. Otherwise it appends _1, _2 and so on, and returns
// the first name that is free.
func firstFree(baseName string, taken func(name string) bool) string {
	name := baseName
	for i := 1; taken(name); i++ {
		name = fmt.Sprintf("%s_%d", baseName, i)
	}
	return name
}

// freeName is [firstFree], but warns if baseName is taken. The label names the source in the warning.
func (t *translation) freeName(baseName, label string, taken func(name string) bool) string {
	name := firstFree(baseName, taken)
	if name != baseName {
		t.env.Warn(fmt.Sprintf("the name %s is taken, so %s becomes %s", baseName, label, name))
	}
	return name
}

// scanListed scans the paths on standard input, for -cpiostyle and -cpiostyle0.
func (t *translation) scanListed(ctx context.Context) error {
	text, err := io.ReadAll(t.env.Stdin)
	if err != nil {
		return err
	}
	end := '\n'
	if t.has("-cpiostyle0") {
		end = 0
	}
	// The scan is shallow: as in cpio, a listed directory does not bring its contents.
	return t.scanPaths(ctx, strings.FieldsFunc(string(text), func(r rune) bool { return r == end }), true)
}

// splitSource splits a source into the directory that its leading "/", "." and ".."
// lead to, and the names after that.
func splitSource(source string) (prefix string, names []string) {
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

// scanPaths puts each source at its own path in the image, and takes the metadata of its parents
// from the host. If shallow is set, the contents of a source directory are left out.
func (t *translation) scanPaths(ctx context.Context, sources []string, shallow bool) error {
	prefixOf := map[string]string{} // for each path in the image, the prefix that splitSource took off its source
	recursive := map[string]bool{}  // the paths that were scanned with everything below them
	var prefixes []string           // the distinct prefixes of the sources
	var wanted []string             // the sources that are not excluded
	for _, source := range sources {
		prefix, names := splitSource(source)
		switch {
		case len(names) == 0 && shallow: // The output of find(1) starts with ".".
			continue
		case len(names) == 0:
			return fmt.Errorf("nothing is left of the source %q under -no-strip; leave that option out", source)
		case slices.Contains(names, ".") || slices.Contains(names, ".."):
			return fmt.Errorf("the source %q has . or .. inside it", source)
		case t.inOldRoot(names[0]):
			return fmt.Errorf("the source %q cannot be appended, since the image has %q already", source, names[0])
		case t.isPathExcluded(ctx, prefix, names): // The parents of an excluded source are not added for it.
			continue
		case !slices.Contains(prefixes, prefix):
			prefixes = append(prefixes, prefix)
		}
		wanted = append(wanted, source)
		for i := range names {
			imagePath := path.Join(names[:i+1]...)
			last := i == len(names)-1
			host := strings.TrimPrefix(prefix, "./") + imagePath
			if !last {
				host += "/" // The slash makes the scan follow a parent that is a link.
			}
			earlier, known := prefixOf[imagePath]
			if known && earlier != prefix && !t.sameFile(earlier+imagePath, host) {
				return fmt.Errorf("%s and %s would both be %s in the image", earlier+imagePath, host, imagePath)
			}
			if known && !last && t.root.Descend(imagePath).Kind != tree.Dir {
				const text = "the source %q lies below %s, which is not a directory in the image"
				return fmt.Errorf(text, source, imagePath)
			}
			// An earlier source has brought in everything below this path.
			if recursive[imagePath] {
				break
			}
			prefixOf[imagePath] = prefix
			recursive[imagePath] = last && !shallow
			if known && !recursive[imagePath] { // The entry is already in the tree, and its contents are not wanted.
				continue
			}
			if err := t.scanSource(ctx, host, imagePath, !recursive[imagePath]); err != nil {
				return err
			}
		}
	}
	t.reportUnreached(wanted)
	// If all sources start from one directory, the root gets the metadata of that directory.
	if len(prefixes) == 1 {
		return t.scanSource(ctx, prefixes[0], "", true)
	}
	return nil
}

// reportUnreached reports the sources that scanPaths has not put in the tree. A source that lies inside another
// source depends on the scan of the outer one, which does not enter links.
func (t *translation) reportUnreached(sources []string) {
	if t.followsAllLinks() || len(t.dereferences) > 0 { // A later step may still bring the sources in.
		return
	}
	for _, source := range sources {
		if _, names := splitSource(source); find(t.root, path.Join(names...)) == nil {
			t.reportSkipped(fmt.Errorf("the source %q is left out, since it is missing, "+
				"or lies below a link or a mount point in another source", source))
		}
	}
}

func (t *translation) sameFile(a, b string) bool {
	x, errA := t.stat(a)
	y, errB := t.stat(b)
	return errors.Join(errA, errB) == nil && os.SameFile(x, y)
}
