package tree

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/macro"
)

// A Builder adds entry lines to a tree. Their order matters only between lines
// for one path, so [Builder.Add] places each by the letter of its path, and
// [Builder.Finish] does what depends on other lines: symbolic links in paths,
// hard links, and the names of owners.
type Builder struct {
	tree      *Tree
	seq       int32
	lastDir   string // the directory of the last line, which the next often shares
	last      *Node
	attrs     []lexer.Attr // of the last file, which the next often shares
	file      string       // of the last line
	stranded  []*Node      // have children, but may not be directories
	dotted    []dottedEntry
	displaced []displacedDir
	hardlinks map[*Inode]bool // stand-ins whose Source is the target
	groups    map[string]*Inode
	named     []namedOwner
	attrNames map[string]bool // those that were checked for typos
	mediated  []mediatedLink
	tagged    map[*Node][]*Inode // the replaced lines that had variant tags
	heirs     map[*Inode]*heir
	yielding  map[*Inode]bool // directories with merge=keep
}

// A dottedEntry has ".." in its path, which means nothing by the letter.
type dottedEntry struct {
	path string
	node *Node
}

type namedOwner struct {
	inode      *Inode
	attr, name string
}

// NewBuilder returns a builder whose lines come later than all that t has.
func NewBuilder(t *Tree) *Builder {
	b := &Builder{tree: t, hardlinks: map[*Inode]bool{}, groups: map[string]*Inode{}, attrNames: map[string]bool{}}
	b.heirs, b.yielding = map[*Inode]*heir{}, map[*Inode]bool{}
	if t.unmerged == nil {
		t.unmerged = map[*Inode]bool{}
	}
	for n := range t.Root.All() {
		b.seq = max(b.seq, n.seq)
	}
	return b
}

// Add adds an entry line. The tree keeps no reference to a, nor to the text that
// its strings are cut from.
func (b *Builder) Add(a *lexer.Action) error { return a.Origin().Wrap(b.add(a)) }

func (b *Builder) add(a *lexer.Action) error {
	if err := CheckMacros(a); err != nil {
		return err
	}
	where := strings.Clone(a.Get("path"))
	if err := CheckPath(where); err != nil {
		return err
	}
	in, err := b.inode(a, where)
	if err != nil {
		return err
	}
	b.seq++
	if err := b.noteMerge(a, in); err != nil {
		return err
	}
	n := &Node{Inode: in, seq: b.seq}
	if a.Get("mediator") != "" && (a.Type == "link" || a.Type == "hardlink") {
		b.mediated = append(b.mediated, mediatedLink{newMediation(a), where, n})
		return nil
	}
	return b.placeAt(where, n)
}

// AddTree adds the entries of root as their lines would be, and takes them over.
func (b *Builder) AddTree(root *Node) error {
	b.seq++
	b.last = nil
	for n := range root.All() {
		if !n.Implied {
			n.seq = b.seq
		}
		if n.Kind == Dir && n.Attr("merge") == "keep" {
			b.yielding[n.Inode] = true
			n.Attrs = slices.DeleteFunc(slices.Clone(n.Attrs), func(a lexer.Attr) bool { return a.Name == "merge" })
		}
	}
	if t := b.tree; t.Root.Implied && t.Root.Len() == 0 {
		t.Root = root
		return nil
	}
	return root.Pos.Wrap(b.place(b.tree.Root, "", root))
}

func (b *Builder) placeAt(where string, n *Node) error {
	if strings.Contains(where, "..") && slices.Contains(strings.Split(where, "/"), "..") {
		b.dotted = append(b.dotted, dottedEntry{where, n})
		return nil
	}
	dir, name := path.Split(where)
	if name == "" || name == "." {
		dir, name = path.Split(path.Clean("/" + where))
	}
	if b.last == nil || dir != b.lastDir {
		b.lastDir, b.last = dir, b.tree.Root.Descend(dir)
		for up := b.last; up != nil; up = up.parent {
			if up.Kind != Dir {
				b.stranded = append(b.stranded, up)
			}
		}
	}
	return b.place(b.last, name, n)
}

// CheckMacros rejects a line that still refers to a macro.
func CheckMacros(a *lexer.Action) error {
	if a.Escaped { // its "$(" are data
		return nil
	}
	check := func(what, text string) error {
		if name, _, ok := macro.Undefined(text); ok {
			return fmt.Errorf("%s holds $(%s); define it with -D %[2]s=VALUE", what, name)
		}
		return nil
	}
	for _, attr := range a.Attrs {
		if err := cmp.Or(check(attr.Name, attr.Value), check("a name", attr.Name)); err != nil {
			return err
		}
	}
	return check("the payload", a.Payload)
}

func (b *Builder) inode(a *lexer.Action, where string) (*Inode, error) {
	if a.Type == "hardlink" {
		if len(a.Lookup("target")) != 1 {
			return nil, errors.New("hardlink needs one target")
		}
		if a.Get("roothash") != "" {
			b.tree.warn(a.Origin().Errorf("roothash= has no effect on a hardlink line; put it on the line of the file"))
		}
		in := &Inode{Kind: File, Source: a.Get("target"), Pos: a.Origin(), Attrs: variants(a.Attrs)}
		b.hardlinks[in] = true
		return in, nil
	}
	var group string
	if a.Get("link-group") != "" && a.Type != "dir" {
		rest := a.Clone()
		rest.Delete("path")
		rest.Delete("origin")
		rest.Delete(layerAttr)
		rest.Escaped = true
		group = rest.String()
		if b.groups[group] != nil {
			b.groups[group].preferLayer(a.Get(layerAttr))
			return b.groups[group], nil
		}
	}
	in, err := b.tree.decode(a, b.set)
	if err != nil {
		return nil, err
	}
	if group != "" {
		b.groups[group] = in
	}
	b.detach(in, where)
	return in, nil
}

// detach gives an inode strings of its own, or those of its path and of the
// file before it.
func (b *Builder) detach(in *Inode, where string) {
	if in.Source == where {
		in.Source = where
	} else {
		in.Source = strings.Clone(in.Source)
	}
	if in.Pos.File != b.file {
		b.file = strings.Clone(in.Pos.File)
	}
	in.Pos.File = b.file
	if in.Kind == File && slices.Equal(in.Attrs, b.attrs) {
		in.Attrs = b.attrs
		return
	}
	for i := range in.Attrs {
		attr := &in.Attrs[i]
		attr.Name, attr.Value = strings.Clone(attr.Name), strings.Clone(attr.Value)
	}
	if in.Kind == File {
		b.attrs = slices.Clip(in.Attrs) // so that an append copies them
		in.Attrs = b.attrs
	}
}

const layerAttr = "oci.layer"

// preferLayer keeps a hard link whole when its names are given to several layers
// of a container image: it goes to the first of them.
func (in *Inode) preferLayer(name string) {
	if name >= in.Attr(layerAttr) {
		return
	}
	in.Attrs = slices.DeleteFunc(slices.Clone(in.Attrs), func(a lexer.Attr) bool { return a.Name == layerAttr })
	if name != "" {
		in.SetAttr(layerAttr, name)
	}
}

// set is [Tree.Set], but leaves names for when the tree has its etc/passwd.
func (b *Builder) set(in *Inode, name, value string) error {
	if (name == "owner" || name == "group") && value != "" && !isNumber(value) {
		b.named = append(b.named, namedOwner{in, name, value})
		return nil
	}
	if !b.attrNames[name] {
		b.attrNames[name] = true
		if meant := cmp.Or(map[string]string{"uid": "owner", "gid": "group"}[name], lexer.Misspelt(name, "mode", "owner", "group", "timestamp", "roothash")); meant != "" {
			b.tree.warn(in.Pos.Errorf("the attribute %s has no effect (did you mean %q?)", name, meant))
		}
	}
	return b.tree.Set(in, name, value)
}

// place puts n into dir. If the name is taken, the later line wins and the
// children of both are kept. The name "" is dir itself.
func (b *Builder) place(dir *Node, name string, n *Node) error {
	there := dir
	if name != "" {
		there = dir.Child(name)
	}
	if there == nil {
		dir.Adopt(name, n)
		there = n
	} else if err := b.merge(there, n); err != nil {
		return err
	}
	if there.Kind != Dir && there.Len() > 0 {
		b.stranded = append(b.stranded, there)
	}
	return nil
}

func (b *Builder) merge(there, n *Node) error {
	early, late := there, n
	if early.seq > late.seq || late.Implied {
		early, late = late, early
	}
	if b.yields(early, late) {
		there.Inode, there.seq = early.Inode, early.seq
		return b.moveChildren(n, there)
	}
	b.replaced(early, late, there.parent)
	if there.parent == nil && late.Kind != Dir {
		return errors.New("the root must be a directory")
	}
	if !early.Implied && early.seq > 0 {
		if err := b.checkVariants(there, early.Inode, late.Inode); err != nil {
			return err
		}
	}
	if early.Kind == Symlink && early.seq > 0 && late.Kind == Dir {
		b.tree.warn(late.Pos.Errorf("the directory %q replaces the link to %q from %s; to go through the link, leave out this line or use --overlay", there.Path(), early.Source, early.Pos))
	}
	if early.Kind == Dir && !early.Implied && late.Kind != Dir && late.Kind != Symlink {
		// A later layer hides a directory, and what was in it, behind a file.
		if early.Len() > 0 {
			b.tree.warn(late.Pos.Errorf("the %s %q replaces the directory from %s, and all that is in it", late.Kind, there.Path(), early.Pos))
		}
		for _, child := range early.Children() {
			child.Remove()
		}
		b.last = nil
	}
	if early.Kind == Dir && late.Kind == Symlink {
		b.displace(early, there, late.Pos)
	}
	late.inheritEarly(early.Inode)
	there.Inode, there.seq = late.Inode, late.seq
	return b.moveChildren(n, there)
}

func (b *Builder) moveChildren(from, to *Node) error {
	for _, child := range from.Children() {
		child.Remove()
		if err := b.place(to, child.name, child); err != nil {
			return err
		}
	}
	return nil
}
