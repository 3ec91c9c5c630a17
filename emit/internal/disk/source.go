package disk

import (
	"fmt"
	"strconv"
	"strings"

	"mogrify/emit/internal/input"
	"mogrify/emit/internal/sparse"
	"mogrify/emit/internal/verity"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// WholeDisk is the payload name for all bytes of an input disk. The payload name of a partition is
// its number, such as "2". For a file, the path in the partition follows, as in "2/etc/fstab".
const WholeDisk = "disk"

// A Source is an input disk.
type Source struct {
	File       *input.File
	Partitions []*SourcePartition // in the order of their numbers

	// ReadFilesystem reads a partition. It returns nil if the partition holds no readable
	// filesystem.
	ReadFilesystem func(p *SourcePartition) (*SourceFilesystem, error)
	// UsedRanges returns the bytes that the filesystem in f uses, or nil if it cannot tell.
	UsedRanges func(f *input.File) []sparse.Range

	settings // the disk.* settings that describe this disk

	tableExtents []extent // the bytes of the MBR, the EBRs and both copies of the GPT
	style        tableStyle
	isPaired     bool // pairHashPartitions has matched the verity hash partitions with their data partitions
}

// A SourcePartition is a partition of a [Source]. It is also the [tree.Store] of its own bytes, so
// the writer can get from the payload of a partition line back to the old partition.
type SourcePartition struct {
	Number int
	File   *input.File
	// Unreadable is set if the partition holds a volume or a filesystem that is recognized but
	// cannot be read.
	Unreadable bool

	disk       *Source
	offset     int64
	partUUID   string
	tableAttrs lexer.Action // the attributes that come from the partition table

	hybridSlot int   // its place in a hybrid MBR, from 1; 0 if it has none
	ebrGap     int64 // how far before a logical partition its extended boot record lies

	hashTree      *verity.Tree     // nil unless it is a hash partition
	hashPartition *SourcePartition // nil unless verity hashes cover this partition

	fs     *SourceFilesystem
	fsErr  error
	isRead bool   // fs and fsErr have been set
	mount  string // "" if the partition is not mounted in the tree
}

// A SourceFilesystem is what a partition holds. Its tree is never changed.
type SourceFilesystem struct {
	Name string // the type of the filesystem, as fs= names it on a partition line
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

// filesystem reads the partition on first use. It returns nil if the partition holds no filesystem.
func (p *SourcePartition) filesystem() (*SourceFilesystem, error) {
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

// partitionWithFiles returns the partition with that number, and fails unless its filesystem can be
// read.
func (s *Source) partitionWithFiles(number int) (*SourcePartition, error) {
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
	p, err := s.partitionWithFiles(number)
	if err != nil {
		return nil, err
	}
	content, err := p.fs.Content(path, 0) // Version 0 means the last file of that name.
	if err != nil {
		return nil, fmt.Errorf("partition %d %w", number, err) // The text of err starts with "has no file".
	}
	return content, nil
}

// size returns the size that the filesystem states, or 0 for a read-only filesystem.
func (fs *SourceFilesystem) size() (size int64) {
	for _, line := range fs.Settings {
		if line.Get("name") == fs.Name+".size" {
			size, _ = tree.ParseSize(line.Get("value")) // The reader formatted this value, so it is valid.
		}
	}
	return size
}
