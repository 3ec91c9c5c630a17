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

// An Image collects the entries that a reader finds into a tree. It checks every entry, and limits
// the memory that the entries take.
type Image struct {
	Root     *tree.Node
	Settings []lexer.Action // the set lines that describe the image
	InPlace  []lexer.Action // further set lines, for an output that replaces the image's file
	Warn     func(message string)

	// Filesystem is "ext2", "ext3" or "ext4" for an image of those types, since one reader serves
	// all three.
	Filesystem string

	Before, After Outside // the bytes of the file before and after the image

	attrs          []lexer.Attr // the attributes by which a file's line points back to the image
	budget         int64        // how many more bytes the entries may take
	members        [][]member   // the files' contents, in chunks so that growing copies nothing
	sorted         bool         // The members are in a single chunk, and sorted by name.
	mayRepeatNames bool         // An entry was replaced or removed, so two members may have the same name.

	// These remember the directory of the last entry, which the next entry often shares.
	lastDirName string
	lastDir     *tree.Node // nil if it must be looked up again
}

// NewImage returns an empty image for a file of the given size. Every regular file in the image
// gets attrs.
func NewImage(size int64, attrs []lexer.Attr, warn func(message string)) *Image {
	// The entries may take minBudget bytes, plus ratio bytes for each byte of the file. The ratio is
	// high because the best codecs pack the entry of an empty file into about one byte.
	const minBudget, ratio = 256 << 20, 1000
	return &Image{
		Root:   tree.NewRoot(),
		Warn:   warn,
		attrs:  attrs[:len(attrs):len(attrs)],
		budget: minBudget + ratio*min(size, 1<<40), // The cap prevents an overflow.
	}
}

// Charge charges bytes of memory to the image's budget. It fails once the entries take far more
// memory than the size of the image can explain.
func (img *Image) Charge(bytes int64) error {
	if bytes < 0 || bytes > img.budget {
		return errors.New("its entries need more memory than the limit of 256 MiB plus a thousand times its size")
	}
	img.budget -= bytes
	return nil
}

// Set adds a set line.
func (img *Image) Set(name string, values ...string) {
	img.Settings = append(img.Settings, setLine(name, values))
}

// SetInPlace adds a set line that applies only to an output that replaces the image's file.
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

// Clean returns the name of an archive's member as lines spell it: "./a//b/" becomes "a/b".
func Clean(name string) string { return path.Clean(strings.TrimLeft(name, "/")) }

// acceptInode checks that a line can describe a new inode. It then normalizes the inode, records
// its content, and charges it to the budget.
func (img *Image) acceptInode(name string, in *tree.Inode) error {
	const entrySize = 256 // This and the other fixed charges in this file are estimates, in bytes.
	size := entrySize + len(name) + len(in.Source)
	switch {
	case in.Kind.String() == "": // The kind is unknown. The message shows it as the type bits of st_mode.
		return fmt.Errorf("its type %#o is not known", uint32(in.Kind)<<12)
	case max(in.UID, in.GID) == math.MaxUint32: // chown would take this ID for -1, which means no change.
		return fmt.Errorf("%d is out of range for an owner or a group", uint32(math.MaxUint32))
	case in.Time >= 1<<59 || in.Time < -1<<59 && in.Time != tree.NoTime: // 1<<59 seconds are 18 billion years.
		return fmt.Errorf("its time %d is out of range", in.Time)
	case in.Kind == tree.Symlink && (in.Source == "" || strings.Contains(in.Source, "\x00")):
		return errors.New("its target is empty or holds a NUL byte")
	case in.Kind == tree.Symlink:
		in.Mode = 0o777
	}
	if in.Attrs != nil {
		in.KeepXattrs(func(xattr string) bool { return img.keepsXattr(name, in.Kind, xattr) })
		for _, attr := range in.Attrs {
			size += 48 + len(attr.Name) + len(attr.Value)/8 // Values are often shared, so only a part counts.
		}
	}
	if in.Kind == tree.File {
		img.SetContent(in, name, in.Content)
	}
	return img.Charge(int64(size))
}

// keepsXattr reports whether Linux allows the xattr on this kind of inode. It warns of a malformed
// name.
func (img *Image) keepsXattr(name string, kind tree.Kind, xattr string) bool {
	namespace, rest, _ := strings.Cut(xattr, ".")
	if namespace == "" || rest == "" || strings.Contains(xattr, "\x00") {
		img.Warn(fmt.Sprintf("%q: the xattr %q has no namespace, and is left out", name, lexer.Shorten(xattr)))
		return false
	}
	return namespace != "user" || kind == tree.File || kind == tree.Dir
}

// Place adds an entry of a filesystem: it links the inode into dir with that name. dirPath is the path
// of dir, or "" for the root. Place returns the new entry and its path, or an error that names the path. A
// regular file must already have its Content. Any inode but a directory may be placed more than once.
func (img *Image) Place(dir *tree.Node, dirPath, name string, in *tree.Inode) (*tree.Node, string, error) {
	entryPath := name
	if dirPath != "" {
		entryPath = dirPath + "/" + name
	}
	var err error
	switch {
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		err = errors.New("this is not a valid name for an entry")
	case dir.Child(name) != nil:
		err = errors.New("its directory has this name twice")
	case in.Kind == tree.Dir && in.Links > 0:
		err = errors.New("the directory is in two places, or contains itself")
	default:
		err = img.acceptName(entryPath, in)
	}
	if err != nil {
		return nil, "", fmt.Errorf("entry %q: %w", lexer.Shorten(entryPath), err)
	}
	in.Links++
	// The slice is equal to name, but shares its memory with entryPath.
	return dir.Link(entryPath[len(entryPath)-len(name):], in), entryPath, nil
}

// acceptName checks a new name of an inode, and charges the image for its memory.
func (img *Image) acceptName(entryPath string, in *tree.Inode) error {
	if err := tree.CheckPath(entryPath); err != nil {
		return err
	}
	if in.Links == 0 { // This is the first name of the inode.
		return img.acceptInode(entryPath, in)
	}
	return img.Charge(int64(128 + len(entryPath))) // A further name costs only a node and its path.
}

// Add adds a member of an archive, as unpacking it in a chroot would. Symbolic links among its
// parents are followed, and the member replaces any entry of the same name. A regular file must
// already have its Content.
func (img *Image) Add(name string, in *tree.Inode) error {
	name = Clean(name)
	if err := img.acceptInode(name, in); err != nil {
		return err
	}
	return img.put(name, in)
}

// Alias adds another name for an inode that has been added.
func (img *Image) Alias(name string, in *tree.Inode) error {
	if err := img.Charge(int64(128 + len(name))); err != nil {
		return err
	}
	return img.put(Clean(name), in)
}

// Link adds a hard link with the given name. Its target must be an earlier member.
func (img *Image) Link(name, target string) error {
	n, _ := img.Root.Lookup(Clean(target), 0) // With no flags, a symbolic link at the end is not followed.
	if n == nil || n.Kind == tree.Dir {
		return fmt.Errorf("it is a hard link to %q, which is not an earlier file", lexer.Shorten(target))
	}
	return img.Alias(name, n.Inode)
}

// Remove removes an entry and everything below it.
func (img *Image) Remove(n *tree.Node) {
	n.Remove()
	img.lastDir = nil
	img.mayRepeatNames = true
}

// put links an inode into the tree at a clean path, and creates any missing parents.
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
	if img.lastDir == nil || dirName != img.lastDirName {
		dir, err := img.Root.Lookup(dirName+".", tree.Create)
		if err != nil {
			return err
		}
		if err := img.chargeParents(dir); err != nil {
			return err
		}
		img.lastDirName, img.lastDir = dirName, dir
	}
	if existing := img.lastDir.Child(base); existing != nil {
		return img.replace(existing, in)
	}
	img.lastDir.Link(base, in)
	return nil
}

// chargeParents charges the budget for dir and its parents, if they were just made to hold a member.
// It sets their Links to 1, as a mark that they have been charged for.
func (img *Image) chargeParents(dir *tree.Node) error {
	made := int64(0)
	for n := dir; n != nil && n.Implied && n.Links == 0; n = n.Parent() {
		n.Links = 1
		made++
	}
	return img.Charge(256 * made)
}

// replace gives an existing entry a new inode. If a directory becomes something else, its children
// are dropped. The exception is an implied directory that becomes a symbolic link: its children move to the
// link's target. An implied directory has no member of its own, and was made only as a parent.
func (img *Image) replace(existing *tree.Node, in *tree.Inode) error {
	wasImplied := existing.Implied
	if existing.Kind != tree.Dir || in.Kind != tree.Dir {
		img.lastDir = nil
		img.mayRepeatNames = true
	}
	existing.Inode = in
	if in.Kind == tree.Dir || existing.Len() == 0 {
		return nil
	}
	orphans := tree.NewRoot()
	for _, child := range existing.Children() {
		orphans.Adopt(child.Name(), child)
	}
	if !wasImplied || in.Kind != tree.Symlink {
		return nil
	}
	// The orphans came earlier in the archive than the symbolic link that is their parent. Add them again,
	// so that they land in the directory to which the link points.
	through := existing.Path() + "/"
	for below, n := range orphans.Paths() {
		if !n.Implied {
			if err := img.Alias(through+below, n.Inode); err != nil {
				return err
			}
		}
	}
	return nil
}

// EntryError adds the path of a filesystem's entry to an error.
func EntryError(dirPath, name string, err error) error {
	return fmt.Errorf("entry %q: %w", lexer.Shorten(Clean(dirPath+"/"+name)), err)
}

// DirectoryError adds the path of a directory to an error in its listing.
func DirectoryError(dir *tree.Node, err error) error {
	return fmt.Errorf("the directory %q: %w", lexer.Shorten(dir.Path()), err)
}
