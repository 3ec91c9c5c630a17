package tree

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"strconv"

	"mogrify/lexer"
	"mogrify/macro"
)

// IsEntry reports whether a line describes something in the tree.
func IsEntry(a *lexer.Action) bool {
	switch a.Type {
	case "file", "dir", "link", "hardlink", "node":
		return true
	}
	return false
}

// Decode returns the inode that an entry line other than a hard link describes.
func (t *Tree) Decode(a *lexer.Action) (*Inode, error) {
	return t.decode(a, t.Set)
}

// decode is [Tree.Decode] with setAttr called in place of [Tree.Set].
func (t *Tree) decode(a *lexer.Action, setAttr func(in *Inode, name, value string) error) (*Inode, error) {
	in := &Inode{Mode: 0o644, Time: NoTime, Pos: a.Origin()}
	switch a.Type {
	case "file":
		in.Kind, in.Source = File, a.Payload
		if a.Payload == lexer.NoPayload || a.Payload == "" {
			in.Source = a.Get("path")
		}
	case "dir":
		in.Kind, in.Mode = Dir, 0o755
	case "link":
		in.Kind, in.Mode = Symlink, 0o777
	default: // The line is a node.
		for _, kind := range []Kind{Char, Block, Fifo, Socket} {
			if kind.String() == a.Get("type") {
				in.Kind = kind
			}
		}
		if in.Kind == 0 {
			return nil, fmt.Errorf("type=%s: a node is char, block, fifo or socket", lexer.Quote(a.Get("type")))
		}
	}
	for _, name := range in.Kind.requiredAttrs() {
		if len(a.Lookup(name)) == 0 && a.Get("merge") != "true" {
			return nil, fmt.Errorf("%s needs the attribute %s", a.Type, name)
		}
	}

	for i, attr := range a.Attrs {
		// The attributes are sorted, so the values of one name are adjacent.
		repeated := i > 0 && a.Attrs[i-1].Name == attr.Name
		switch {
		case isPlacementAttr(a, attr.Name) && !repeated:
			// The inode does not keep this attribute.
		case !repeated:
			if err := setAttr(in, attr.Name, attr.Value); err != nil {
				return nil, err
			}
		case findSetter(attr.Name) != nil || isPlacementAttr(a, attr.Name):
			return nil, errors.New(attr.Name + " has more than one value")
		default:
			in.Attrs = append(in.Attrs, attr)
		}
	}
	return in, nil
}

// requiredAttrs returns the attributes that a line of this kind must have.
func (k Kind) requiredAttrs() []string {
	switch {
	case k == Symlink:
		return []string{"target"}
	case k.IsDevice():
		return []string{"major", "minor"}
	}
	return nil
}

// isPlacementAttr reports whether an attribute only says where, when or as what kind the
// entry is added to the tree. The inode does not keep such an attribute.
func isPlacementAttr(a *lexer.Action, name string) bool {
	switch name {
	case "path", "link-group", "stage", "origin", "if-missing":
		return true
	case "merge":
		return isMergeValue(a.Get("merge"))
	case "priority":
		return a.Get("stage") != ""
	}
	return name == "type" && a.Type == "node"
}

// Line overwrites *a with the line that describes the inode at path. It reuses the memory of
// a.Attrs.
func (in *Inode) Line(path string, a *lexer.Action) {
	*a = lexer.Action{Type: in.Kind.String(), Attrs: append(a.Attrs[:0], in.Attrs...), Pos: in.Pos}
	decimal := func(n uint32) string { return strconv.FormatUint(uint64(n), 10) }
	a.Set("group", decimal(in.GID))
	if in.Kind != Symlink {
		// Adding a fifth digit and cutting it off pads the mode to four digits.
		a.Set("mode", strconv.FormatUint(uint64(in.Mode)|0o10000, 8)[1:])
	}
	a.Set("owner", decimal(in.UID))
	a.Set("path", path)
	if in.Time != NoTime {
		a.Set("timestamp", FormatTime(in.Time))
	}
	switch in.Kind {
	case Dir:
	case File:
		a.Payload = in.Source
		if in.Source == lexer.NoPayload { // The bare name would be read as "no payload".
			a.Payload = "./" + in.Source
		}
	case Symlink:
		a.Set("target", in.Source)
	default:
		a.Set("type", a.Type)
		a.Type = "node"
		if in.Kind.IsDevice() {
			a.Set("major", decimal(in.Major))
			a.Set("minor", decimal(in.Minor))
		}
	}
}

// Lines yields a line for n and for each descendant, except for implied directories. Each line is
// marked for escaping where needed, so it can be printed and read back unchanged; see
// [lexer.Action.Protect]. A line is valid only until the next line is yielded.
func (n *Node) Lines() iter.Seq[*lexer.Action] { return n.lines(false) }

// AllLines is like [Node.Lines], but includes the implied directories.
func (n *Node) AllLines() iter.Seq[*lexer.Action] { return n.lines(true) }

// lines implements [Node.Lines] and [Node.AllLines].
func (n *Node) lines(withImplied bool) iter.Seq[*lexer.Action] {
	return func(yield func(*lexer.Action) bool) {
		shared := n.sharedInodes()
		// The link-group of a hard link is named after its first path.
		groups := map[*Inode]string{}
		var a lexer.Action
		for path, node := range n.Paths() {
			if node.Implied && !withImplied {
				continue
			}
			node.Line(path, &a)
			if shared[node.Inode] {
				if groups[node.Inode] == "" {
					groups[node.Inode] = path
				}
				a.Set("link-group", groups[node.Inode])
			}
			a.Protect()
			if !yield(&a) {
				return
			}
		}
	}
}

// CheckMacros rejects a line that still refers to a macro.
func CheckMacros(a *lexer.Action) error {
	if a.Escaped { // In an escaped line, "$(" is data.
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
