package disk

import (
	"context"
	"strconv"
	"strings"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/sparse"
	"mogrify/lexer"
)

// lines returns the layout as set, partition and blob lines. The attributes in archive name the input
// disk. They are added to each partition and blob line, so that a writer can find the line's payload.
func (s *Source) lines(ctx context.Context, archive []lexer.Attr) ([]lexer.Action, error) {
	var set input.Image // This image serves only to collect the set lines.
	table := "gpt"
	if s.isMBR {
		table = "mbr"
	}
	set.Set("disk.table", table)
	set.Set("disk.id", s.id)
	set.Set("disk.size", sizeText(s.minSize))
	if s.givenSectorSize != 0 {
		set.Set("disk.sector-size", sizeText(s.givenSectorSize))
	}
	if s.givenArrayOffset != 0 {
		set.Set("disk.gpt-entries", sizeText(s.givenArrayOffset))
	}
	if s.givenLength != 0 {
		set.Set("disk.gpt-length", strconv.Itoa(s.givenLength))
	}
	set.Set("disk.fstab", "keep")

	var lines []lexer.Action
	for _, p := range s.Partitions {
		lines = append(lines, p.line())
	}
	blobs, err := s.findBlobs(ctx)
	if err != nil {
		return nil, err
	}
	for _, r := range blobs {
		lines = append(lines, blobLine(r))
	}
	for i := range lines {
		for _, attr := range archive {
			lines[i].Add(attr.Name, attr.Value)
		}
		lines[i].Protect()
	}
	return append(set.Settings, lines...), nil
}

// line returns the partition line for p. A partition that is not mounted in the tree gets fs=raw.
func (p *SourcePartition) line() lexer.Action {
	line := p.tableAttrs.Clone()
	line.Type = "partition"
	line.Add("source", strconv.Itoa(p.Number))
	if p.mount == "" {
		line.Add("fs", raw.Name)
		return line
	}
	line.Add("mount", p.mount)
	line.Add(sourceMountAttribute, p.mount)
	for _, attr := range p.fs.lineAttrs().Attrs {
		line.Add(attr.Name, attr.Value)
	}
	if hashes := p.findHashPartition(); hashes != nil {
		line.Add("verity", "true")
		line.Add(hashPartitionAttribute, strconv.Itoa(hashes.Number))
	}
	return line
}

// blobLine returns a line that copies the range r of the input disk to the same offset in the output.
func blobLine(r sparse.Range) lexer.Action {
	line := lexer.Action{Type: "blob", Payload: WholeDisk}
	line.Add("offset", sizeText(r.Start))
	line.Add("payload.offset", sizeText(r.Start))
	line.Add("payload.size", sizeText(r.End-r.Start))
	return line
}

// lineAttrs returns the filesystem's settings as the attributes of a partition line.
func (fs *SourceFilesystem) lineAttrs() *lexer.Action {
	attributes := new(lexer.Action)
	attributes.Add("fs", fs.Name)
	isReadOnly := fs.Name == "squashfs" || fs.Name == "erofs"
	for _, line := range fs.Settings {
		fsName, name, _ := strings.Cut(line.Get("name"), ".")
		// An ext2 or ext3 repeats its settings under the name ext4. The size is skipped because
		// size= in a partition line is the size of the partition.
		if fsName != fs.Name || name == "size" {
			continue
		}
		// In a partition line, the settings of a read-only filesystem keep their prefix, as in squashfs.comp.
		if isReadOnly && name != "label" && name != "uuid" {
			name = line.Get("name")
		}
		for _, value := range line.Values("value") {
			addUnlessEmpty(attributes, name, value)
		}
	}
	return attributes
}

func addUnlessEmpty(line *lexer.Action, name, value string) {
	if value != "" {
		line.Add(name, value)
	}
}

// sizeText returns a number of bytes in the largest unit that is exact.
func sizeText(size int64) string {
	unit := ""
	for _, larger := range []string{"K", "M", "G", "T"} {
		if size == 0 || size%1024 != 0 {
			break
		}
		size, unit = size/1024, larger
	}
	return strconv.FormatInt(size, 10) + unit
}
