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
	if len(img.members) == cap(img.members) { // doubles, where append would grow by a quarter
		img.members = slices.Grow(img.members, len(img.members))
	}
	img.members = append(img.members, member{name, content, in})
}

func (img *Image) sort() {
	if !img.sorted {
		slices.SortStableFunc(img.members, func(a, b member) int { return strings.Compare(a.name, b.name) })
		img.sorted = true
	}
}

// Finish numbers the members that share their name with a later one, since a
// hard link may still hold them.
func (img *Image) Finish() {
	if img.renamed {
		img.sort()
	}
	version := 0
	for i := range img.members {
		m := &img.members[i]
		version++
		if last := i+1 == len(img.members) || img.members[i+1].name != m.name; last {
			version = 0
		} else if m.inode.Content == m.content {
			m.inode.SetAttr("archive.version", strconv.Itoa(version))
		}
		m.inode = nil
	}
	img.last = nil
}

// Content returns the content of the member of that name. Version counts from 1
// among those that share the name, and 0 is the last. It is not safe for concurrent use.
func (img *Image) Content(name string, version int) (*tree.Content, error) {
	img.sort()
	name = Clean(name)
	first, _ := slices.BinarySearchFunc(img.members, name, func(m member, name string) int { return strings.Compare(m.name, name) })
	count := 0
	for first+count < len(img.members) && img.members[first+count].name == name && (version == 0 || count < version) {
		count++
	}
	if count == 0 || count < version {
		return nil, fmt.Errorf("has no file %q", name)
	}
	return img.members[first+count-1].content, nil
}
