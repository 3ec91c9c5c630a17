package tree

import (
	"math"
	"slices"

	"mogrify/lexer"
)

// A Kind is the type of an inode. Its value is the type's bits in st_mode,
// shifted down by twelve.
type Kind uint8

// The kinds of inode.
const (
	Fifo    Kind = 0o01
	Char    Kind = 0o02
	Dir     Kind = 0o04
	Block   Kind = 0o06
	File    Kind = 0o10
	Symlink Kind = 0o12
	Socket  Kind = 0o14
)

var kindNames = [16]string{
	Fifo: "fifo", Char: "char", Dir: "dir", Block: "block", File: "file", Symlink: "link", Socket: "socket",
}

// String returns the kind's name in the stream.
func (k Kind) String() string { return kindNames[k&15] }

// IsDevice reports whether the kind has a major and a minor number.
func (k Kind) IsDevice() bool { return k == Char || k == Block }

// NoTime is the Time of an inode whose line has no timestamp.
const NoTime = math.MinInt64

// An Inode holds everything about an entry except its names.
type Inode struct {
	Kind         Kind
	Implied      bool   // a directory that exists only to hold its children
	Mode         uint16 // permissions, with the set-id and sticky bits
	Links        uint32 // as st_nlink; valid after [Node.CountLinks]
	UID, GID     uint32
	Major, Minor uint32
	Time         int64 // seconds since 1970, or NoTime

	// Source is the target of a symbolic link, or the payload of a file.
	Source string
	// Content is where a file's payload was found; see [Tree.Content].
	Content *Content
	// Attrs are the other attributes, sorted by name: xattr.*, squashfs.*, stat.*, archive,
	// and whatever else the line had. Inodes may share the slice, so a change must replace
	// the slice and never modify its elements.
	Attrs []lexer.Attr
	// Pos is the position of the line that describes the inode.
	Pos lexer.Position
}

// StatMode returns the kind and the permissions as st_mode has them.
func (in *Inode) StatMode() uint32 { return uint32(in.Kind)<<12 | uint32(in.Mode) }

// Attr returns the first value of the named attribute in in.Attrs, or "".
func (in *Inode) Attr(name string) string {
	return (&lexer.Action{Attrs: in.Attrs}).Get(name)
}

// SetAttr sets the named attribute in in.Attrs, without checking the value.
func (in *Inode) SetAttr(name, value string) {
	last := len(in.Attrs) - 1
	if last < 0 || in.Attrs[last].Name < name {
		in.Attrs = append(in.Attrs, lexer.Attr{Name: name, Value: value})
		return
	}
	old := (&lexer.Action{Attrs: in.Attrs}).Lookup(name)
	if len(old) == 1 && old[0].Value == value {
		return
	}
	// Other inodes may share the slice, so the change is made in a copy.
	a := lexer.Action{Attrs: append(make([]lexer.Attr, 0, last+2), in.Attrs...)}
	a.Set(name, value)
	in.Attrs = a.Attrs
}

// deleteAttr removes the named attribute from a copy of in.Attrs.
func (in *Inode) deleteAttr(name string) {
	in.Attrs = slices.DeleteFunc(slices.Clone(in.Attrs), func(a lexer.Attr) bool { return a.Name == name })
}

// Clone returns a separate inode with the same properties.
func (in *Inode) Clone() *Inode {
	clone := *in
	clone.Attrs = slices.Clone(in.Attrs)
	return &clone
}

// Equal reports whether two inodes have the same properties.
func (in *Inode) Equal(other *Inode) bool {
	sameAttr := func(a, b lexer.Attr) bool { return a.Name == b.Name && a.Value == b.Value }
	return in.Kind == other.Kind && in.Mode == other.Mode &&
		in.UID == other.UID && in.GID == other.GID &&
		in.Major == other.Major && in.Minor == other.Minor &&
		in.Time == other.Time && in.Source == other.Source &&
		slices.EqualFunc(in.Attrs, other.Attrs, sameAttr)
}
