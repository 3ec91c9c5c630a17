package tree

import (
	"errors"
	"maps"
	"path"
	"slices"

	"mogrify/lexer"
)

// This file implements the attribute merge. With merge=true, a line inherits whatever it
// does not state from the entry that it replaces. With merge=keep, a dir line has no
// effect on a directory or symbolic link that already exists.

func isMergeValue(value string) bool { return value == "true" || value == "false" || value == "keep" }

// A mergeLine is a line with merge=true.
type mergeLine struct {
	inode         *Inode
	seq           int32
	stated        map[string]bool // the names of the line's attributes
	statesContent bool            // whether the line says where its content is
	isStarted     bool            // whether [Builder.completeMergeLine] has started on the line

	// These fields describe the latest entry that the line has replaced.
	replaced    *Inode // nil if there is no such entry
	replacedSeq int32
	replacedDir string // the path of the entry's directory, which may lead through symbolic links
}

// noteMerge records what the attribute merge of a line asks for.
func (b *Builder) noteMerge(a *lexer.Action, in *Inode) error {
	value := a.Get("merge")
	switch {
	case value == "keep" && a.Type != "dir":
		return errors.New("merge=keep is for directories")
	case value == "keep":
		b.keepDirs[in] = true
	case value == "true" && a.Type != "hardlink" && b.mergeLines[in] == nil: // A link-group shares one inode.
		m := &mergeLine{inode: in, seq: b.seq, stated: map[string]bool{}}
		m.statesContent = a.Payload != "" && a.Payload != lexer.NoPayload
		for _, attr := range a.Attrs {
			m.stated[attr.Name] = true
			m.statesContent = m.statesContent || IsContentAttr(attr.Name)
		}
		b.mergeLines[in] = m
	case value != "" && !isMergeValue(value):
		b.tree.warn(a.Origin().Errorf("merge=%s has no effect; it must be true, or keep for a directory",
			lexer.Quote(value)))
	}
	return nil
}

// keepsEarlier reports whether the later of two lines for one path has no effect because
// of merge=keep.
func (b *Builder) keepsEarlier(earlier, later *Node) bool {
	return b.keepDirs[later.Inode] && !earlier.Implied && (earlier.Kind == Dir || earlier.Kind == Symlink)
}

// noteReplaced records the entry that a line with merge=true replaces. It does nothing for other
// lines. Of the nodes earlier and later, existing is the one that is in the tree.
func (b *Builder) noteReplaced(earlier, later, existing *Node) {
	m := b.mergeLines[later.Inode]
	if m == nil || earlier.Implied || earlier.seq < m.replacedSeq {
		return
	}
	m.replaced = earlier.Inode
	m.replacedSeq = earlier.seq
	m.replacedDir = path.Dir(existing.Path())
	if later.Kind == Symlink && earlier.Kind == Symlink && !m.stated["target"] {
		// The target cannot wait for inheritFrom, because the paths that lead through this link are followed
		// before then.
		later.Source = earlier.Source
	}
}

// completeMergeLines fills in what each line with merge=true does not state. It must run
// after hard links are resolved, and before owner names are resolved.
func (b *Builder) completeMergeLines() error {
	if len(b.mergeLines) == 0 {
		return nil
	}
	namesByInode := map[*Inode][]ownerName{}
	for _, o := range b.ownerNames {
		namesByInode[o.inode] = append(namesByInode[o.inode], o)
	}
	// The lines are taken in order, so that errors and warnings come in that order too.
	mergeLines := slices.SortedFunc(maps.Values(b.mergeLines), func(x, y *mergeLine) int { return int(x.seq - y.seq) })
	for _, m := range mergeLines {
		if err := b.completeMergeLine(m, namesByInode); err != nil {
			return err
		}
	}
	return nil
}

// completeMergeLine completes one line, unless that has been done, and removes the line from b.mergeLines.
// The map namesByInode holds the owners and groups that are still names.
func (b *Builder) completeMergeLine(m *mergeLine, namesByInode map[*Inode][]ownerName) error {
	if b.mergeLines[m.inode] == nil {
		return nil
	}
	if m.isStarted {
		return m.replaced.Pos.Errorf("the hard link leads back to itself")
	}
	m.isStarted = true
	from, err := b.replacedInode(m)
	if err != nil {
		return err
	}
	// A hard link may lead to a later line with merge=true, which must be complete before m inherits from it.
	if other := b.mergeLines[from]; other != nil {
		if err := b.completeMergeLine(other, namesByInode); err != nil {
			return err
		}
	}
	delete(b.mergeLines, m.inode)
	if err := m.inheritFrom(from); err != nil {
		return m.inode.Pos.Wrap(err)
	}
	if from != nil && from.Kind == Symlink && m.inode.Kind == File && m.statesContent {
		const text = "this file replaces a symbolic link to %q; to change the link's target, give that path instead"
		b.tree.warn(m.inode.Pos.Errorf(text, from.Source))
	}
	needsContent := m.inode.Kind == File && !m.statesContent
	if needsContent && (from == nil || from.Kind != File || b.tree.missingMerges[from]) {
		b.tree.missingMerges[m.inode] = true
	}
	// An owner or group that is still a name is inherited as a name.
	for _, o := range namesByInode[from] {
		if !m.stated[o.attr] {
			o.inode = m.inode
			b.ownerNames = append(b.ownerNames, o)
			namesByInode[m.inode] = append(namesByInode[m.inode], o)
		}
	}
	return nil
}

// replacedInode returns the inode that m inherits from, or nil if m replaces nothing. If m replaces a hardlink
// line, that is the inode of the link's target.
func (b *Builder) replacedInode(m *mergeLine) (*Inode, error) {
	if m.replaced == nil || !b.hardlinks[m.replaced] {
		return m.replaced, nil
	}
	// The hard link is no longer in the tree, so resolveHardlinks did not see it.
	link := m.replaced
	targetPath := link.Source
	if !path.IsAbs(targetPath) {
		targetPath = m.replacedDir + "/" + targetPath // path.Join would resolve ".." without regard to links.
	}
	target, err := b.tree.Root.Lookup(targetPath, 0) // A symbolic link at the end is not followed.
	if err != nil {
		return nil, link.Pos.Errorf("the target %q of the hard link is not in the image", link.Source)
	}
	return target.Inode, nil
}

// inheritField sets a field to value, unless the line states the named attribute.
func inheritField[T any](m *mergeLine, name string, field *T, value T) {
	if !m.stated[name] {
		*field = value
	}
}

// inheritFrom completes the line's inode from the inode that it replaces, which may be
// nil. An inode of another kind passes on only its owner, group and time.
func (m *mergeLine) inheritFrom(from *Inode) error {
	in := m.inode
	if from != nil {
		inheritField(m, "owner", &in.UID, from.UID)
		inheritField(m, "group", &in.GID, from.GID)
		inheritField(m, "timestamp", &in.Time, from.Time)
	}
	if from == nil || from.Kind != in.Kind {
		for _, name := range in.Kind.requiredAttrs() {
			if !m.stated[name] {
				return errors.New("the line needs the attribute " + name + ", since it replaces no " + in.Kind.String())
			}
		}
		return nil
	}
	inheritField(m, "mode", &in.Mode, from.Mode)
	inheritField(m, "major", &in.Major, from.Major)
	inheritField(m, "minor", &in.Minor, from.Minor)
	if in.Kind == Symlink {
		// noteReplaced has usually copied the target already. It cannot do so if the line replaces a hard link
		// to a symbolic link, because hard links are resolved later.
		inheritField(m, "target", &in.Source, from.Source)
	}
	keepsContent := in.Kind == File && !m.statesContent
	if keepsContent {
		in.Source, in.Content = from.Source, from.Content
	}
	in.Attrs = slices.Clip(in.Attrs) // Other inodes may share the slice, so an append must copy it.
	for _, attr := range from.Attrs {
		// Attributes that describe the old content are inherited only with that content.
		if !m.stated[attr.Name] && (keepsContent || !DescribesContent(attr.Name)) {
			in.SetAttr(attr.Name, attr.Value)
		}
	}
	return nil
}
