package disk

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/sparse"
	"mogrify/emit/internal/verity"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// WholeDisk is the payload that stands for all bytes of a disk. A partition's payload
// is its number, and that of a file is the number, a slash and its path in the partition.
const WholeDisk = "disk"

// A Source is a disk that is an input.
type Source struct {
	File       *input.File
	Partitions []*SourcePartition // in the order of their numbers

	// ReadFilesystem reads a partition. It returns nil if that holds no filesystem that can be read.
	ReadFilesystem func(p *SourcePartition) (*Filesystem, error)

	settings
	tables   []extent // the bytes of the MBR, the EBRs and both copies of the GPT
	style    tableStyle
	isPaired bool // each verity partition knows its hashes
}

// A SourcePartition is a partition of a [Source]. It is also the store of its own
// bytes, by which the writer finds out what the partition held.
type SourcePartition struct {
	Number int
	File   *input.File
	// Unreadable says that it holds a volume or a filesystem of a known kind that cannot be read.
	Unreadable bool

	disk     *Source
	offset   int64
	partUUID string
	entry    lexer.Action // has the attributes that the table gives

	hybridSlot int   // its place in a hybrid MBR, from 1; 0 if it has none
	ebrGap     int64 // how far before a logical partition its extended boot record lies

	hashTree *verity.Tree     // nil unless it is a hash partition
	hashes   *SourcePartition // nil unless it is a verity partition

	fs     *Filesystem
	fsErr  error
	isRead bool
	mount  string // "" unless it has a place in the tree
}

// A Filesystem is what a partition holds. Its tree is never changed.
type Filesystem struct {
	Name string // as for fs=
	*input.Image
}

// Open implements [tree.Store].
func (p *SourcePartition) Open(offset, size int64) (tree.Handle, error) {
	f, err := p.File.Section(offset, size)
	if err != nil {
		return nil, err
	}
	return sparseHandle{f, f.DataRanges()}, nil
}

// A sparseHandle reads a partition, and knows its holes.
type sparseHandle struct {
	*input.File
	data []sparse.Range
}

func (h sparseHandle) IsHole(offset int64, size int) bool {
	return !sparse.Overlaps(h.data, sparse.Range{Start: offset, End: offset + int64(size)})
}

func (sparseHandle) Close() error { return nil }

// filesystem reads the partition on first use. It returns nil if that holds no filesystem.
func (p *SourcePartition) filesystem() (*Filesystem, error) {
	if !p.isRead {
		p.isRead = true
		p.fs, p.fsErr = p.disk.ReadFilesystem(p)
	}
	if p.fsErr != nil {
		return nil, fmt.Errorf("partition %d: %w", p.Number, p.fsErr)
	}
	return p.fs, nil
}

func (s *Source) partition(number int) (*SourcePartition, error) {
	var numbers []string
	for _, p := range s.Partitions {
		if p.Number == number {
			return p, nil
		}
		numbers = append(numbers, strconv.Itoa(p.Number))
	}
	return nil, fmt.Errorf("there is no partition %d; the disk has %s", number, strings.Join(numbers, ", "))
}

// withFiles returns a partition that must hold a filesystem.
func (s *Source) withFiles(number int) (*SourcePartition, error) {
	p, err := s.partition(number)
	if err != nil {
		return nil, err
	}
	fs, err := p.filesystem()
	if err == nil && fs == nil {
		err = fmt.Errorf("partition %d holds no filesystem that can be read", number)
	}
	return p, err
}

// Content returns the content of a payload; see [WholeDisk].
func (s *Source) Content(name string) (*tree.Content, error) {
	if name == WholeDisk {
		return tree.NewContent(s.File, 0, s.File.Size), nil
	}
	first, path, isFile := strings.Cut(name, "/")
	number, err := strconv.Atoi(first)
	if err != nil {
		return nil, fmt.Errorf("%q does not start with the number of a partition, as 2/etc/fstab does", name)
	}
	if !isFile {
		p, err := s.partition(number)
		if err != nil {
			return nil, err
		}
		return tree.NewContent(p, 0, p.File.Size), nil
	}
	p, err := s.withFiles(number)
	if err != nil {
		return nil, err
	}
	content, err := p.fs.Content(path, 0)
	if err != nil {
		return nil, fmt.Errorf("partition %d %w", number, err)
	}
	return content, nil
}

// identity returns the filesystem's settings as the attributes of a partition line.
func (fs *Filesystem) identity() *lexer.Action {
	attributes := new(lexer.Action)
	attributes.Add("fs", fs.Name)
	isReadOnly := fs.Name == "squashfs" || fs.Name == "erofs"
	for _, line := range fs.Settings {
		row, name, _ := strings.Cut(line.Get("name"), ".")
		// An ext2 or an ext3 also gives its settings as those of ext4, and size= is that of the partition.
		if row != fs.Name || name == "size" {
			continue
		}
		if isReadOnly && name != "label" && name != "uuid" {
			name = line.Get("name")
		}
		for _, value := range line.Values("value") {
			addUnlessEmpty(attributes, name, value)
		}
	}
	return attributes
}

// size returns how many bytes the filesystem says that it has, or 0 if it is a read-only one.
func (fs *Filesystem) size() (size int64) {
	for _, line := range fs.Settings {
		if line.Get("name") == fs.Name+".size" {
			size, _ = tree.ParseSize(line.Get("value")) // The reader has printed it.
		}
	}
	return size
}

// lines returns the layout: the settings, the partitions and the blobs. Archive has the
// attributes by which a line points to the disk.
func (s *Source) lines(ctx context.Context, archive []lexer.Attr) ([]lexer.Action, error) {
	var set input.Image
	table := "gpt"
	if s.isMBR {
		table = "mbr"
	}
	set.Set("disk.table", table)
	set.Set("disk.id", s.id)
	set.Set("disk.size", sizeText(s.leastSize))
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

func (p *SourcePartition) line() lexer.Action {
	line := p.entry.Clone()
	line.Type = "partition"
	line.Add("source", strconv.Itoa(p.Number))
	if p.mount == "" {
		line.Add("fs", raw.Name)
		return line
	}
	line.Add("mount", p.mount)
	line.Add(sourceMountAttribute, p.mount)
	for _, attr := range p.fs.identity().Attrs {
		line.Add(attr.Name, attr.Value)
	}
	if hashes := p.findHashes(); hashes != nil {
		line.Add("verity", "true")
		line.Add(hashPartitionAttribute, strconv.Itoa(hashes.Number))
	}
	return line
}

func blobLine(r sparse.Range) lexer.Action {
	line := lexer.Action{Type: "blob", Payload: WholeDisk}
	line.Add("offset", sizeText(r.Start))
	line.Add("payload.offset", sizeText(r.Start))
	line.Add("payload.size", sizeText(r.End-r.Start))
	return line
}
