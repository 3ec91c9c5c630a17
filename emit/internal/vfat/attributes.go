package vfat

import (
	"cmp"
	"fmt"
	"strings"

	"mogrify/transform/tree"
)

// attributesAttr holds an entry's FAT attributes, as letters of the attrib command or "none".
// It is set only if the attributes differ from the defaults.
const attributesAttr = "vfat.attributes"

var attributeLetters = []struct {
	letter string
	bit    byte
}{{"r", attrReadOnly}, {"h", attrHidden}, {"s", attrSystem}, {"a", attrArchive}}

func defaultAttributes(kind tree.Kind) byte {
	if kind == tree.Dir {
		return 0
	}
	return attrArchive
}

// setAttributes records the DIR_Attr of a directory entry in the inode that was made from it.
func setAttributes(in *tree.Inode, attributes byte) {
	if attributes&(attrReadOnly|attrHidden|attrSystem|attrArchive) == defaultAttributes(in.Kind) {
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

// attributesOf returns the DIR_Attr for n, without attrDirectory.
func attributesOf(n *tree.Node) (attributes byte, _ error) {
	text := n.Attr(attributesAttr)
	switch {
	case text == "":
		return defaultAttributes(n.Kind), nil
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
