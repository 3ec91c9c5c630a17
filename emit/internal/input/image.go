package input

import (
	"errors"
	"fmt"
	"math"
	"path"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// An Image takes the entries that a reader finds.
type Image struct {
	Root     *tree.Node
	Settings []lexer.Action // the set lines that describe the image
	InPlace  []lexer.Action // further set lines, for an output that replaces its file
	Warn     func(message string)

	// Filesystem is ext2, ext3 or ext4 for those, since one reader serves all three.
	Filesystem string

	Before, After Outside // what else the file holds

	attrs   []lexer.Attr // by which the line of a file points back to the image
	budget  int64
	members [][]member // in chunks, so that growing copies none; one once they are sorted
	sorted  bool
	renamed bool // two members may have one name

	lastDir string // of the last entry, which the next often shares
	last    *tree.Node
}

// NewImage returns an empty image for a file of that size. Its files get attrs.
func NewImage(size int64, attrs []lexer.Attr, warn func(message string)) *Image {
	// The best codecs pack the entry of an empty file into a byte or so.
	const least, ratio = 256 << 20, 1000
	return &Image{Root: tree.NewRoot(), Warn: warn, attrs: attrs[:len(attrs):len(attrs)], budget: least + ratio*min(size, 1<<40)}
}

// Spend accounts for memory that the entries take. It fails once that is out of
// all proportion to the size of the image.
func (img *Image) Spend(bytes int64) error {
	if bytes < 0 || bytes > img.budget {
		return errors.New("its entries take over 256 MiB, and a thousand times its size")
	}
	img.budget -= bytes
	return nil
}

// Set adds a set line.
func (img *Image) Set(name string, values ...string) {
	img.Settings = append(img.Settings, setLine(name, values))
}

// SetInPlace adds a set line that only an output which replaces the image's file takes.
func (img *Image) SetInPlace(name string, values ...string) {
	img.InPlace = append(img.InPlace, setLine(name, values))
}

func setLine(name string, values []string) lexer.Action {
	a := lexer.Action{Type: "set"}
	a.Add("name", name)
	a.Add("value", values...)
	a.Protect()
	return a
}

// Clean returns the name by which lines know a member: "./a//b/" is "a/b".
func Clean(name string) string { return path.Clean(strings.TrimLeft(name, "/")) }

// admit checks that a line can describe a new inode, and completes it.
func (img *Image) admit(name string, in *tree.Inode) error {
	const entrySize = 256
	size := entrySize + len(name) + len(in.Source)
	switch {
	case in.Kind.String() == "":
		return fmt.Errorf("its type %#o is not known", uint32(in.Kind)<<12)
	case max(in.UID, in.GID) == math.MaxUint32:
		return fmt.Errorf("%d is out of range for an owner or a group", uint32(math.MaxUint32))
	case in.Time >= 1<<59 || in.Time < -1<<59 && in.Time != tree.NoTime:
		return fmt.Errorf("its time %d is out of range", in.Time)
	case in.Kind == tree.Symlink && (in.Source == "" || strings.Contains(in.Source, "\x00")):
		return errors.New("its target is empty or holds a NUL byte")
	case in.Kind == tree.Symlink:
		in.Mode = 0o777
	}
	if in.Attrs != nil {
		in.KeepXattrs(func(xattr string) bool { return img.keepsXattr(name, in.Kind, xattr) })
		for _, attr := range in.Attrs {
			size += 48 + len(attr.Name) + len(attr.Value)/8 // values are often shared
		}
	}
	if in.Kind == tree.File {
		img.SetContent(in, name, in.Content)
	}
	return img.Spend(int64(size))
}

func (img *Image) keepsXattr(name string, kind tree.Kind, xattr string) bool {
	namespace, rest, _ := strings.Cut(xattr, ".")
	if namespace == "" || rest == "" || strings.Contains(xattr, "\x00") {
		img.Warn(fmt.Sprintf("%q: the xattr %q has no namespace, and is left out", name, lexer.Shorten(xattr)))
		return false
	}
	return namespace != "user" || kind == tree.File || kind == tree.Dir // as on Linux
}

// Place gives an inode of a filesystem a name in dir, whose path is dirPath, or
// "" for the root. It returns the new entry and its path. A file must have its
// Content. The same inode may be placed again, unless it is a directory.
func (img *Image) Place(dir *tree.Node, dirPath, name string, in *tree.Inode) (*tree.Node, string, error) {
	where := name
	if dirPath != "" {
		where = dirPath + "/" + name
	}
	switch {
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return nil, where, errors.New("no entry can have this name")
	case dir.Child(name) != nil:
		return nil, where, errors.New("its directory has this name twice")
	case in.Kind == tree.Dir && in.Links > 0:
		return nil, where, errors.New("the directory is in two places, or holds itself")
	}
	err := tree.CheckPath(where)
	switch {
	case err != nil:
	case in.Links == 0:
		err = img.admit(where, in)
	default:
		err = img.Spend(int64(128 + len(where)))
	}
	in.Links++
	return dir.Link(where[len(where)-len(name):], in), where, err
}

// Add adds a member of an archive as unpacking it in a chroot would: links on
// the way are followed, and it replaces what has its name. A file must have its Content.
func (img *Image) Add(name string, in *tree.Inode) error {
	name = Clean(name)
	if err := img.admit(name, in); err != nil {
		return err
	}
	return img.put(name, in)
}

// Alias adds another name for an inode that has been added.
func (img *Image) Alias(name string, in *tree.Inode) error {
	if err := img.Spend(int64(128 + len(name))); err != nil {
		return err
	}
	return img.put(Clean(name), in)
}

// Link adds another name for the member target.
func (img *Image) Link(name, target string) error {
	n, _ := img.Root.Lookup(Clean(target), 0)
	if n == nil || n.Kind == tree.Dir {
		return fmt.Errorf("it is a hard link to %q, which is no file before it", lexer.Shorten(target))
	}
	return img.Alias(name, n.Inode)
}

// Remove takes an entry out, with all below it.
func (img *Image) Remove(n *tree.Node) {
	n.Remove()
	img.last, img.renamed = nil, true
}

func (img *Image) put(name string, in *tree.Inode) error {
	if err := tree.CheckPath(name); err != nil {
		return err
	}
	if name == "." {
		if in.Kind != tree.Dir {
			return errors.New("the root must be a directory")
		}
		img.Root.Inode = in
		return nil
	}
	dirName, base := path.Split(name)
	if img.last == nil || dirName != img.lastDir {
		dir, err := img.Root.Lookup(dirName+".", tree.Create)
		if err != nil {
			return err
		}
		if err := img.spendOnParents(dir); err != nil {
			return err
		}
		img.lastDir, img.last = dirName, dir
	}
	if there := img.last.Child(base); there != nil {
		return img.replace(there, in)
	}
	img.last.Link(base, in)
	return nil
}

// spendOnParents accounts for the directories that were just made for a member.
func (img *Image) spendOnParents(dir *tree.Node) error {
	made := int64(0)
	for n := dir; n != nil && n.Implied && n.Links == 0; n = n.Parent() {
		n.Links = 1
		made++
	}
	return img.Spend(256 * made)
}

func (img *Image) replace(there *tree.Node, in *tree.Inode) error {
	wasImplied := there.Implied
	if there.Kind != tree.Dir || in.Kind != tree.Dir {
		img.last, img.renamed = nil, true
	}
	there.Inode = in
	if in.Kind == tree.Dir || there.Len() == 0 {
		return nil
	}
	orphans := tree.NewRoot()
	for _, child := range there.Children() {
		orphans.Adopt(child.Name(), child)
	}
	if !wasImplied || in.Kind != tree.Symlink {
		return nil
	}
	// The members came before the link that leads to their place.
	through := there.Path() + "/"
	for below, n := range orphans.Paths() {
		if !n.Implied {
			if err := img.Alias(through+below, n.Inode); err != nil {
				return err
			}
		}
	}
	return nil
}
