package input

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mogrify/transform/tree"
)

// A member is a content and the name by which a line refers to it. That name is not always the path
// of an entry: it may lead through a symbolic link, or a later member may have replaced the entry.
type member struct {
	name    string
	content *tree.Content
	inode   *tree.Inode // nil once the image is finished
}

// SetContent gives a file its content, and records that content as a member with the given name.
func (img *Image) SetContent(in *tree.Inode, name string, content *tree.Content) {
	in.Source, in.Content = name, content
	// The file also gets the attributes by which its line points back to the image.
	if in.Attrs == nil {
		in.Attrs = img.attrs
	} else {
		in.Attrs = slices.Clip(in.Attrs) // Other inodes may share the slice.
		for _, attr := range img.attrs {
			in.SetAttr(attr.Name, attr.Value)
		}
	}
	const chunk = 512
	if len(img.members) == 0 || len(img.members[len(img.members)-1]) >= chunk {
		img.members = append(img.members, make([]member, 0, chunk))
	}
	last := &img.members[len(img.members)-1]
	*last = append(*last, member{name, content, in})
}

// byName returns all members, sorted by name. Members of the same name stay in the archive's order.
func (img *Image) byName() []member {
	if !img.sorted {
		img.members = [][]member{slices.Concat(img.members...)}
		img.sorted = true
		slices.SortStableFunc(img.members[0], func(a, b member) int { return strings.Compare(a.name, b.name) })
	}
	return img.members[0]
}

// Finish must be called after the last entry. It sets the attribute archive.version on each member
// that has the same name as a later member, since a hard link may keep the earlier member in the tree.
func (img *Image) Finish() {
	if img.mayRepeatNames {
		numberVersions(img.byName())
	}
	for _, chunk := range img.members {
		for i := range chunk {
			chunk[i].inode = nil
		}
	}
	img.lastDir = nil
}

// numberVersions numbers the members of each name from 1, and sets archive.version on all but the last of them.
// It skips a member whose inode has since got another content. The members must be sorted by name.
func numberVersions(members []member) {
	version := 0
	for i, m := range members {
		version++
		if i+1 == len(members) || members[i+1].name != m.name {
			version = 0
		} else if m.inode.Content == m.content {
			m.inode.SetAttr("archive.version", strconv.Itoa(version))
		}
	}
}

// Content returns the content of the named member. Among members of the same name, version counts
// from 1, and 0 means the last. Content is not safe for concurrent use.
func (img *Image) Content(name string, version int) (*tree.Content, error) {
	members := img.byName()
	name = Clean(name)
	first, _ := slices.BinarySearchFunc(members, name, func(m member, name string) int {
		return strings.Compare(m.name, name)
	})
	count := 0
	for first+count < len(members) && members[first+count].name == name && (version == 0 || count < version) {
		count++
	}
	if count == 0 || count < version {
		return nil, fmt.Errorf("has no file %q", name)
	}
	return members[first+count-1].content, nil
}
