package mogrify

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// layoutAttributes are the attributes of a partition or blob line that a diff compares.
var layoutAttributes = []string{
	"offset", "size", "type", "mbr-type", "name", "partuuid", "bootable", "flags", "mount", "fs", "label", "uuid",
}

// A layoutItem is one part of a disk's layout: a setting, a partition or a blob.
type layoutItem struct {
	name string // what a diff prints in place of a path; items with the same name are compared
	line lexer.Action
}

// DiffLayout returns a line for each setting, partition and blob that differs between two disks.
// The lines look like those of a [diff.Change]. There are none unless both images are disks.
func (img *Image) DiffLayout(ctx context.Context, other *Image) (lines []string, _ error) {
	before, after := img.layout(), other.layout()
	if before == nil || after == nil {
		return nil, nil
	}
	for _, old := range before {
		i := slices.IndexFunc(after, func(item layoutItem) bool { return item.name == old.name })
		if i < 0 {
			lines = append(lines, "D\t"+old.name)
			continue
		}
		details, err := img.diffItem(ctx, &old.line, other, &after[i].line)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", old.name, err)
		}
		if details != nil {
			lines = append(lines, "M\t"+old.name+"\t"+strings.Join(details, ", "))
		}
		after = slices.Delete(after, i, i+1) // The items that this loop leaves unmatched are reported as added.
	}
	for _, item := range after {
		lines = append(lines, "A\t"+item.name)
	}
	return lines, nil
}

// layout returns the items of a disk's layout. It returns nil unless the image's lines come from
// scanning a disk. A scan is recognized by a partition line that has both number= and archive=.
func (img *Image) layout() (items []layoutItem) {
	isScanned := false
	for _, a := range img.metadata {
		switch {
		case a.Type == "set" && strings.HasPrefix(a.Get("name"), "disk."):
			items = append(items, layoutItem{"<" + a.Get("name") + ">", a})
		case a.Type == "partition":
			items = append(items, layoutItem{"<partition " + a.Get("number") + ">", a})
			isScanned = isScanned || a.Get("archive") != "" && a.Get("number") != ""
		case a.Type == "blob":
			items = append(items, layoutItem{"<blob at " + a.Get("offset") + ">", a})
		}
	}
	if !isScanned {
		return nil
	}
	return items
}

// diffItem describes the differences between two layout lines. The first line belongs to img, and the
// second belongs to the other image.
func (img *Image) diffItem(ctx context.Context, a *lexer.Action, other *Image, b *lexer.Action) ([]string, error) {
	var details []string
	names := layoutAttributes
	if a.Type == "set" {
		names = []string{"value"}
	}
	for _, name := range names {
		if a.Get(name) != b.Get(name) {
			show := func(line *lexer.Action) string { return lexer.Quote(cmp.Or(line.Get(name), "none")) }
			details = append(details, fmt.Sprintf("%s %s -> %s", name, show(a), show(b)))
		}
	}
	if layoutPayload(a) == "" || layoutPayload(b) == "" {
		return details, nil
	}
	locate := func(side *Image, line *lexer.Action) (*tree.Content, error) {
		return side.store.Locate(ctx, &tree.Inode{Kind: tree.File, Source: layoutPayload(line), Attrs: line.Attrs})
	}
	before, errBefore := locate(img, a)
	after, errAfter := locate(other, b)
	if err := cmp.Or(errBefore, errAfter); err != nil {
		return nil, err
	}
	equal, err := before.Equal(ctx, after)
	if !equal {
		details = append(details, "content")
	}
	return details, err
}

// layoutPayload returns the payload of a blob or of a raw partition, and "" for any other line.
func layoutPayload(a *lexer.Action) string {
	if a.Get("fs") == "raw" {
		return a.Get("source")
	}
	return a.Payload
}
