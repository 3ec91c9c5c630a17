package input

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mogrify/transform/tree"
)

// A member is a content by the name that a line calls it. That is not always the
// path of an entry: it may lead through a link, or have been replaced.
type member struct {
	name    string
	content *tree.Content
	inode   *tree.Inode // nil once the image is finished
}

// SetContent makes the member name the content of a file.
func (img *Image) SetContent(in *tree.Inode, name string, content *tree.Content) {
	in.Source, in.Content = name, content
	if in.Attrs == nil {
		in.Attrs = img.attrs
	} else {
		in.Attrs = slices.Clip(in.Attrs) // which other inodes may share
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

// byName returns all members, sorted. Those of one name stay in their order.
func (img *Image) byName() []member {
	if !img.sorted {
		img.members, img.sorted = [][]member{slices.Concat(img.members...)}, true
		slices.SortStableFunc(img.members[0], func(a, b member) int { return strings.Compare(a.name, b.name) })
	}
	return img.members[0]
}

// Finish numbers the members that share their name with a later one, since a
// hard link may still hold them.
func (img *Image) Finish() {
	if img.renamed {
		numberVersions(img.byName())
	}
	for _, chunk := range img.members {
		for i := range chunk {
			chunk[i].inode = nil
		}
	}
	img.last = nil
}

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

// Content returns the content of the member of that name. Version counts from 1
// among those that share the name, and 0 is the last. It is not safe for concurrent use.
func (img *Image) Content(name string, version int) (*tree.Content, error) {
	members, name := img.byName(), Clean(name)
	first, _ := slices.BinarySearchFunc(members, name, func(m member, name string) int { return strings.Compare(m.name, name) })
	count := 0
	for first+count < len(members) && members[first+count].name == name && (version == 0 || count < version) {
		count++
	}
	if count == 0 || count < version {
		return nil, fmt.Errorf("has no file %q", name)
	}
	return members[first+count-1].content, nil
}
