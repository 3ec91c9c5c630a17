package vfat

import (
	"cmp"
	"fmt"
	"strings"

	"mogrify/transform/tree"
)

// attributesAttr holds the letters of attrib, or "none", for an entry that does not have the usual attributes.
const attributesAttr = "vfat.attributes"

var attributeLetters = []struct {
	letter string
	bit    byte
}{{"r", isReadOnly}, {"h", isHidden}, {"s", isSystem}, {"a", isArchive}}

func usualAttributes(kind tree.Kind) byte {
	if kind == tree.Dir {
		return 0
	}
	return isArchive
}

// setAttributes records the attributes of a slot that has been read.
func setAttributes(in *tree.Inode, attributes byte) {
	if attributes&(isReadOnly|isHidden|isSystem|isArchive) == usualAttributes(in.Kind) {
		return
	}
	var letters strings.Builder
	for _, row := range attributeLetters {
		if attributes&row.bit != 0 {
			letters.WriteString(row.letter)
		}
	}
	in.SetAttr(attributesAttr, cmp.Or(letters.String(), "none"))
}

// attributesOf returns those that an entry's slot gets, apart from the mark of a directory.
func attributesOf(n *tree.Node) (attributes byte, _ error) {
	text := n.Attr(attributesAttr)
	switch {
	case text == "":
		return usualAttributes(n.Kind), nil
	case text == "none":
		return 0, nil
	case strings.Trim(text, "rhsa") != "":
		return 0, fmt.Errorf("%s=%s: it must be none, or some of the letters r, h, s and a", attributesAttr, text)
	}
	for _, row := range attributeLetters {
		if strings.Contains(text, row.letter) {
			attributes |= row.bit
		}
	}
	return attributes, nil
}
