package tree

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"mogrify/lexer"
)

// A Builder adds entry lines to a tree. The order of the lines matters only between lines
// for the same path. [Builder.Add] therefore places each entry at its literal path,
// without following links. [Builder.Finish] then does the work that depends on other
// lines: it follows symbolic links in paths, and resolves hard links and owner names.
type Builder struct {
	tree *Tree
	seq  int32 // the sequence number of the latest line

	// Consecutive lines often have these values in common, so the builder reuses them.
	lastParent     *Node        // the directory of the previous line; nil if it must be looked up again
	lastParentPath string       // the path of lastParent, as that line wrote it
	lastAttrs      []lexer.Attr // the attributes of the previous regular file
	lastFile       string       // the name of the input file of the previous line

	// These fields hold the work that waits for Finish.
	nonDirParents []*Node // nodes that have children but may not be directories
	dotDotEntries []dotDotEntry
	displaced     []displacedDir // directories that symbolic links have replaced
	mediated      []mediatedLink // links with the attribute mediator
	ownerNames    []ownerName
	hardlinks     map[*Inode]bool       // placeholders for hardlink lines; Source is the target
	mergeLines    map[*Inode]*mergeLine // lines with merge=true

	keepDirs     map[*Inode]bool    // directories with merge=keep
	linkGroups   map[string]*Inode  // the inode of each link-group, by linkGroupKey
	variantLines map[*Node][]*Inode // for each node, the replaced lines that had variant tags
	checkedAttrs map[string]bool    // attribute names that have been checked for typos
}

// A dotDotEntry is an entry with ".." in its path. It cannot be placed until all symbolic
// links are known, because the ".." may come after a link.
type dotDotEntry struct {
	path string
	node *Node
}

// An ownerName is an owner or group attribute whose name is not yet resolved to a number.
type ownerName struct {
	inode      *Inode
	attr, name string
}

// NewBuilder returns a builder that adds to t. Its lines count as later than all the
// entries that t already has.
func NewBuilder(t *Tree) *Builder {
	b := &Builder{
		tree:         t,
		hardlinks:    map[*Inode]bool{},
		mergeLines:   map[*Inode]*mergeLine{},
		keepDirs:     map[*Inode]bool{},
		linkGroups:   map[string]*Inode{},
		checkedAttrs: map[string]bool{},
	}
	if t.missingMerges == nil {
		t.missingMerges = map[*Inode]bool{}
	}
	for n := range t.Root.All() {
		b.seq = max(b.seq, n.seq)
	}
	return b
}

// Add adds an entry line. The tree keeps no reference to the action, or to the input text
// that the action's strings are slices of.
func (b *Builder) Add(a *lexer.Action) error { return a.Origin().Wrap(b.add(a)) }

func (b *Builder) add(a *lexer.Action) error {
	if err := CheckMacros(a); err != nil {
		return err
	}
	entryPath := strings.Clone(a.Get("path"))
	if err := CheckPath(entryPath); err != nil {
		return err
	}
	in, err := b.inodeOf(a, entryPath)
	if err != nil {
		return err
	}
	if a.Type == "file" && strings.HasSuffix(entryPath, "/") {
		const text = "path=%s ends in a slash, but is the name of the file itself; " +
			"add the file's name to put it in that directory"
		b.tree.warn(a.Origin().Errorf(text, lexer.Quote(entryPath)))
	}
	b.seq++
	if err := b.noteMerge(a, in); err != nil {
		return err
	}
	n := &Node{Inode: in, seq: b.seq}
	if a.Get("mediator") != "" && (a.Type == "link" || a.Type == "hardlink") {
		b.mediated = append(b.mediated, mediatedLink{newMediation(a), entryPath, n})
		return nil
	}
	return b.placeAt(entryPath, n)
}

// AddTree adds the entries of root as if their lines had been added. The builder takes
// ownership of the nodes.
func (b *Builder) AddTree(root *Node) error {
	b.seq++
	b.lastParent = nil
	for n := range root.All() {
		if !n.Implied {
			n.seq = b.seq
		}
		if n.Kind == Dir && n.Attr("merge") == "keep" {
			b.keepDirs[n.Inode] = true
			n.deleteAttr("merge")
		}
	}
	// An empty tree can simply take the new root.
	if t := b.tree; t.Root.Implied && t.Root.Len() == 0 {
		t.Root = root
		return nil
	}
	return root.Pos.Wrap(b.place(b.tree.Root, "", root)) // The name "" stands for the root itself.
}

// inodeOf returns the inode for an entry line whose path is entryPath. A hardlink line
// gets a placeholder, and the lines of one link-group get the same inode.
func (b *Builder) inodeOf(a *lexer.Action, entryPath string) (*Inode, error) {
	if a.Type == "hardlink" {
		if len(a.Lookup("target")) != 1 {
			return nil, errors.New("hardlink needs one target")
		}
		if a.Get("roothash") != "" {
			b.tree.warn(a.Origin().Errorf("roothash= has no effect on a hardlink line; put it on the line of the file"))
		}
		in := &Inode{Kind: File, Source: a.Get("target"), Pos: a.Origin(), Attrs: variantTags(a.Attrs)}
		b.hardlinks[in] = true
		return in, nil
	}
	var group string
	if a.Get("link-group") != "" && a.Type != "dir" {
		group = linkGroupKey(a)
		if b.linkGroups[group] != nil {
			b.linkGroups[group].preferLayer(a.Get(layerAttr))
			return b.linkGroups[group], nil
		}
	}
	in, err := b.tree.decode(a, b.setAttr)
	if err != nil {
		return nil, err
	}
	if group != "" {
		b.linkGroups[group] = in
	}
	b.cloneStrings(in, entryPath)
	return in, nil
}

// linkGroupKey returns the text that is equal for all lines that share one inode. It is
// the line without the attributes in which the names of a hard link may differ.
func linkGroupKey(a *lexer.Action) string {
	rest := a.Clone()
	rest.Delete("path")
	rest.Delete("origin")
	rest.Delete(layerAttr)
	rest.Escaped = true // With escaping, different values never print alike.
	return rest.String()
}

// cloneStrings copies the strings of an inode, so that they do not keep the whole input
// text in memory. To save memory, it reuses equal values that were copied already:
// entryPath, the name of the input file, and the attributes of the previous file.
func (b *Builder) cloneStrings(in *Inode, entryPath string) {
	if in.Source == entryPath {
		in.Source = entryPath // The text is equal, but entryPath is already a copy.
	} else {
		in.Source = strings.Clone(in.Source)
	}
	if in.Pos.File != b.lastFile {
		b.lastFile = strings.Clone(in.Pos.File)
	}
	in.Pos.File = b.lastFile
	if in.Kind == File && slices.Equal(in.Attrs, b.lastAttrs) {
		in.Attrs = b.lastAttrs
		return
	}
	for i := range in.Attrs {
		attr := &in.Attrs[i]
		attr.Name, attr.Value = strings.Clone(attr.Name), strings.Clone(attr.Value)
	}
	if in.Kind == File {
		b.lastAttrs = slices.Clip(in.Attrs) // Clipping makes an append copy the shared slice.
		in.Attrs = b.lastAttrs
	}
}

// layerAttr names the layer of a container image that an entry belongs to.
const layerAttr = "oci.layer"

// preferLayer moves the inode to the named layer if that name sorts before the inode's
// current layer. A hard link whose names are assigned to several layers thus stays whole,
// in the first of those layers.
func (in *Inode) preferLayer(name string) {
	if name >= in.Attr(layerAttr) {
		return
	}
	in.deleteAttr(layerAttr)
	if name != "" {
		in.SetAttr(layerAttr, name)
	}
}

// setAttr is like [Tree.Set], but postpones user and group names until the tree has its
// etc/passwd. It also warns about attribute names that look like typos.
func (b *Builder) setAttr(in *Inode, name, value string) error {
	if (name == "owner" || name == "group") && value != "" && !isNumber(value) {
		b.ownerNames = append(b.ownerNames, ownerName{in, name, value})
		return nil
	}
	if !b.checkedAttrs[name] {
		b.checkedAttrs[name] = true
		synonym := map[string]string{"uid": "owner", "gid": "group"}[name]
		typoOf := lexer.Misspelt(name, "mode", "owner", "group", "timestamp", "roothash")
		if meant := cmp.Or(synonym, typoOf); meant != "" {
			b.tree.warn(in.Pos.Errorf("the attribute %s has no effect (did you mean %q?)", name, meant))
		}
	}
	return b.tree.Set(in, name, value)
}
