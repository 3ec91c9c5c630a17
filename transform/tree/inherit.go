package tree

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"mogrify/lexer"
)

// This file has the attribute merge. With merge=true, a line takes what it does
// not state from the entry that it replaces. With merge=keep, a directory leaves
// a directory or a link that is already there as it is.

func isMergeValue(value string) bool { return value == "true" || value == "false" || value == "keep" }

// An heir is a line with merge=true.
type heir struct {
	inode  *Inode
	seq    int32
	stated map[string]bool // the names of its attributes, and "" for a payload
	from   Node            // the latest entry that it has replaced; no inode if none
}

// noteMerge records what the attribute merge of a line asks for.
func (b *Builder) noteMerge(a *lexer.Action, in *Inode) error {
	switch value := a.Get("merge"); {
	case value == "keep" && a.Type != "dir":
		return errors.New("merge=keep is for directories")
	case value == "keep":
		b.yielding[in] = true
	case value == "true" && a.Type != "hardlink" && b.heirs[in] == nil:
		h := &heir{inode: in, seq: b.seq, stated: map[string]bool{"": a.Payload != "" && a.Payload != lexer.NoPayload}}
		for _, attr := range a.Attrs {
			h.stated[attr.Name] = true
			h.stated[""] = h.stated[""] || IsContentAttr(attr.Name)
		}
		b.heirs[in] = h
	case value != "" && !isMergeValue(value):
		b.tree.warn(a.Origin().Errorf("merge=%s has no effect; it is true, or keep for a directory", lexer.Quote(value)))
	}
	return nil
}

// yields reports whether the later of two lines for one path gives way.
func (b *Builder) yields(early, late *Node) bool {
	return b.yielding[late.Inode] && !early.Implied && (early.Kind == Dir || early.Kind == Symlink)
}

// replaced tells an heir of an entry that it replaces in the directory dir.
func (b *Builder) replaced(early, late *Node, dir *Node) {
	if h := b.heirs[late.Inode]; h != nil && !early.Implied && (h.from.Inode == nil || early.seq >= h.from.seq) {
		h.from = Node{Inode: early.Inode, seq: early.seq, parent: dir}
		if late.Kind == Symlink && early.Kind == Symlink && !h.stated["target"] {
			late.Source = early.Source // now, since paths may lead through it
		}
	}
}

// inherit comes after hard links are resolved, and before the names of owners are.
func (b *Builder) inherit() error {
	if len(b.heirs) == 0 {
		return nil
	}
	named := map[*Inode][]namedOwner{}
	for _, o := range b.named {
		named[o.inode] = append(named[o.inode], o)
	}
	heirs := slices.SortedFunc(maps.Values(b.heirs), func(x, y *heir) int { return int(x.seq - y.seq) })
	for _, h := range heirs {
		from := h.from.Inode
		if from != nil && b.hardlinks[from] { // which was replaced, and so not resolved
			target, err := h.from.parent.Lookup(from.Source, 0)
			if err != nil {
				return from.Pos.Errorf("the target %q of the hard link is not in the image", from.Source)
			}
			from = target.Inode
		}
		if err := h.take(from); err != nil {
			return h.inode.Pos.Wrap(err)
		}
		if h.inode.Kind == File && !h.stated[""] && (from == nil || from.Kind != File || b.tree.unmerged[from]) {
			b.tree.unmerged[h.inode] = true
		}
		for _, o := range named[from] {
			if !h.stated[o.attr] {
				o.inode = h.inode
				b.named, named[h.inode] = append(b.named, o), append(named[h.inode], o)
			}
		}
	}
	clear(b.heirs)
	return nil
}

func takeUnlessStated[T any](h *heir, name string, field *T, value T) {
	if !h.stated[name] {
		*field = value
	}
}

// take completes the heir from an inode, which may be nil. One of another kind
// gives only its owner, group and time.
func (h *heir) take(from *Inode) error {
	in := h.inode
	if from != nil {
		takeUnlessStated(h, "owner", &in.UID, from.UID)
		takeUnlessStated(h, "group", &in.GID, from.GID)
		takeUnlessStated(h, "timestamp", &in.Time, from.Time)
	}
	if from == nil || from.Kind != in.Kind {
		for _, name := range in.Kind.required() {
			if !h.stated[name] {
				return errors.New("the line needs the attribute " + name + ", since it replaces no " + in.Kind.String())
			}
		}
		return nil
	}
	takeUnlessStated(h, "mode", &in.Mode, from.Mode)
	takeUnlessStated(h, "major", &in.Major, from.Major)
	takeUnlessStated(h, "minor", &in.Minor, from.Minor)
	keepsContent := in.Kind == File && !h.stated[""]
	if keepsContent {
		in.Source, in.Content = from.Source, from.Content
	}
	in.Attrs = slices.Clip(in.Attrs)
	for _, attr := range from.Attrs {
		ofContent := IsContentAttr(attr.Name) || attr.Name == "sha256" || strings.HasPrefix(attr.Name, "stat.")
		if !h.stated[attr.Name] && (keepsContent || !ofContent) {
			in.SetAttr(attr.Name, attr.Value)
		}
	}
	return nil
}
