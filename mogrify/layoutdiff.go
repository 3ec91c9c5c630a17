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

// layoutAttributes are those of a partition line that a diff compares.
var layoutAttributes = []string{
	"offset", "size", "type", "mbr-type", "name", "partuuid", "bootable", "flags", "mount", "fs", "label", "uuid",
}

// A layoutItem is a setting of a disk, a partition or a blob.
type layoutItem struct {
	name string
	line lexer.Action
}

// DiffLayout returns a line for each setting, partition and blob that differs from one
// disk to the other, in the form of a [diff.Change]. It returns none unless both are disks.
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
		after = slices.Delete(after, i, i+1)
	}
	for _, item := range after {
		lines = append(lines, "A\t"+item.name)
	}
	return lines, nil
}

// layout returns nil unless the lines are those of a disk that was read.
func (img *Image) layout() (items []layoutItem) {
	isScanned := false
	for _, a := range img.carried {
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
	if bytesOf(a) == "" || bytesOf(b) == "" {
		return details, nil
	}
	before, errBefore := img.store.Locate(ctx, &tree.Inode{Kind: tree.File, Source: bytesOf(a), Attrs: a.Attrs})
	after, errAfter := other.store.Locate(ctx, &tree.Inode{Kind: tree.File, Source: bytesOf(b), Attrs: b.Attrs})
	if err := cmp.Or(errBefore, errAfter); err != nil {
		return nil, err
	}
	equal, err := before.Equal(ctx, after)
	if !equal {
		details = append(details, "content")
	}
	return details, err
}

// bytesOf returns the payload of a blob or of a raw partition, and "" for any other line.
func bytesOf(a *lexer.Action) string {
	if a.Get("fs") == "raw" {
		return a.Get("source")
	}
	return a.Payload
}
