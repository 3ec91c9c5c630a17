package disk

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/volume"
	"mogrify/lexer"
)

// A Partition is a filesystem and its place in the image. The mount point of swap
// and of a raw partition is "none".
type Partition struct {
	volume.Volume
	pos     lexer.Position
	line    lexer.Action
	options string // for /etc/fstab

	number   int   // in the table, from 1; 0 until it has one
	final    bool  // final=true: it lies after the other partitions
	isPlaced bool  // Offset is known, from offset= or because the writer has chosen it
	ebrGap   int64 // how far before a logical partition its extended boot record lies

	name       string
	id         volume.GUID // zero until it is given or derived
	typeGUID   volume.GUID // in a GPT
	flags      uint64      // the attribute bits in a GPT
	bootable   bool
	mbrType    byte
	hasMBRType bool // it is listed in the MBR

	source          *payload   // the bytes of a raw partition, or the partition of an input disk
	hashPartition   *Partition // holds the hash tree, if verity=true
	isHashPartition bool       // it holds the hash tree of another partition, and this run computes that tree
	rootHash        []byte     // of the dm-verity hash tree, if verity=true
	spool           *os.File   // holds the partition's bytes, if they had to be written ahead of time

	// These fields are for a partition that comes from an input disk.
	origin     *SourcePartition
	isCopied   bool  // it is unchanged, and is copied from origin
	keepsIDs   bool  // the root hash does not replace its UUID or the UUID of its hash partition
	oldSize    int64 // the size of the old filesystem, if that was smaller than the partition
	unwritable error // if set, the reason why the partition can only be copied and not rebuilt
}

func (p *Partition) isRaw() bool    { return p.FS == &raw }
func (p *Partition) hasFiles() bool { return p.FS != &swap && !p.isRaw() }
func (p *Partition) end() int64     { return p.Offset + p.Size }

// wrapError adds the position of the partition's line to err, which may be nil. For a partition of
// an input disk it also adds the partition's number, because when the disk itself is an input, all
// of its lines have the same position.
func (p *Partition) wrapError(err error) error {
	if err == nil || !pointsToDisk(&p.line) {
		return p.pos.Wrap(err)
	}
	number := cmp.Or(p.line.Get("number"), p.line.Get("source")) // Here source= is the number in the input disk.
	if _, isFull := errors.AsType[*format.NoSpaceError](err); isFull {
		const text = "%w; to resize the partition, add <transform partition number=%s$ -> set size SIZE>"
		err = fmt.Errorf(text, err, number)
	}
	err = fmt.Errorf("partition %s: %w", number, err)
	return p.pos.Wrap(err)
}

// isOwnSetting reports whether p has a read-only filesystem, and the attribute is a setting of that
// filesystem, as squashfs.comp is of squashfs.
func (p *Partition) isOwnSetting(name string) bool {
	return p.FS.ReadOnly && strings.HasPrefix(name, p.FS.Name+".")
}

// ownSettings returns the attributes that pass [Partition.isOwnSetting], as set lines.
func (p *Partition) ownSettings() (lines []lexer.Action) {
	for _, attr := range p.line.Attrs {
		isSeen := func(line lexer.Action) bool { return line.Get("name") == attr.Name }
		if !p.isOwnSetting(attr.Name) || slices.ContainsFunc(lines, isSeen) {
			continue
		}
		line := lexer.Action{Type: "set", Pos: p.pos}
		line.Add("name", attr.Name)
		for _, value := range p.line.Values(attr.Name) {
			line.Add("value", value)
		}
		lines = append(lines, line)
	}
	return lines
}

// depth returns the number of components in the mount point. The mount point "none" counts as 1.
func (p *Partition) depth() int {
	if p.Mount == "/" {
		return 0
	}
	return max(strings.Count(p.Mount, "/"), 1)
}
