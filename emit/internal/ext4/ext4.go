// Package ext4 writes a tree as an ext2, ext3 or ext4 filesystem, and reads such a
// filesystem into a tree.
//
// Writing has three steps. [Plan] numbers the inodes and chooses the size,
// [Layout.WriteContents] writes the data of the files, and [Layout.WriteMetadata]
// writes everything that depends on the UUID. Start reading at plan.go, and then allocate.go,
// which explains how blocks are allocated. The on-disk structures are in format.go.
//
// [Read], in reader.go, accepts what mke2fs and Linux make, which is more than this
// package writes.
//
// The output need not be zeroed beforehand. Every byte whose value matters is written,
// and no other: not free blocks, not the backups of the reserved GDT blocks, and
// not the parts of inode tables that a group descriptor marks as unused.
package ext4

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"runtime"

	"mogrify/transform/tree"
)

const defaultBlockSize = 4096

// The sizes in bytes of the smallest and the largest journal that mke2fs makes, with blocks of the default size.
const (
	MinJournal = minJournalBlocks * defaultBlockSize
	MaxJournal = maxJournalBlocks * defaultBlockSize
)

// MaxLabel is the length of the longest label, in bytes.
const MaxLabel = 16

// Options describe the filesystem.
type Options struct {
	// Size is in bytes. 0 asks for the smallest size that satisfies Free, FreePercent and FreeInodes.
	// A given size must satisfy them too. Free space includes the 5% that is reserved for root.
	Size        int64
	Free        int64 // bytes
	FreePercent int   // of the whole filesystem
	FreeInodes  int64

	Features  Features // such as [Ext4]; 0 is no feature at all
	BlockSize int      // 1024, 2048 or 4096; 0 means 4096
	Label     string
	Quotas    Quotas // these turn on the features that they need
	Journal   int64  // bytes; 0 means the size that mke2fs would choose
	Time      int64  // the filesystem's times, and every inode's atime, ctime and crtime
	Jobs      int    // 0 means one for each core

	InodeRatio  int64     // bytes of the filesystem for each inode; 0 means 16K, or less if the tree needs that
	HashSeed    [4]uint32 // for the hash trees of directories; zeros mean the default seed
	Tuning      Tuning
	QuotaLimits []QuotaLimit          // ignored for a kind of quota that is off
	QuotaGraces map[Quotas]QuotaGrace // the default is a week
	BootCode    string                // up to 1024 bytes that go before the superblock
	Offset      int64                 // of the filesystem on its disk, for the boot code

	// WarnOfLoss is called by [Plan] with a warning for each xattr or project id that is left out. It may be nil.
	WarnOfLoss func(n *tree.Node, what string)
	// Progress is called with the number of bytes of content since the previous call. It may be nil.
	Progress func(bytes int64)
}

// A NoSpaceError says that the content does not fit in the size that was given.
type NoSpaceError struct {
	Size   int64
	Needed int64 // the next larger size with which the same options work
}

func (e *NoSpaceError) Error() string {
	return fmt.Sprintf("the content needs a filesystem of %d bytes, and does not fit in %d", e.Needed, e.Size)
}

// withDefaults fills in the defaults, and the features and quotas that imply each other.
func (o Options) withDefaults() Options {
	o.BlockSize = cmp.Or(o.BlockSize, defaultBlockSize)
	o.HashSeed = cmp.Or(o.HashSeed, defaultHashSeed())
	if o.Jobs < 1 {
		o.Jobs = runtime.GOMAXPROCS(0)
	}
	// To e2fsprogs a time of 0 means never, and it reads these times in 32 bits.
	if o.Time < 1 || o.Time > math.MaxInt32 {
		o.Time = 1
	}
	if o.WarnOfLoss == nil {
		o.WarnOfLoss = func(*tree.Node, string) {}
	}
	if o.Progress == nil {
		o.Progress = func(int64) {}
	}

	if o.Features.has(metadataCsum) { // metadata_csum supersedes uninit_bg.
		o.Features &^= uninitBg
	}
	if o.Features.has(quota) && o.Quotas == 0 {
		o.Quotas = UserQuota | GroupQuota
	}
	if o.Quotas != 0 {
		o.Features |= quota
	}
	if o.Features.has(quota | project) {
		o.Quotas |= ProjectQuota
	}
	if o.Quotas&ProjectQuota != 0 {
		o.Features |= project
	}
	return o
}

// Check returns an error for options that no tree can be written with.
func (o Options) Check() error {
	o = o.withDefaults()
	blockSize := int64(o.BlockSize)
	switch {
	case blockSize != 1024 && blockSize != 2048 && blockSize != 4096:
		return fmt.Errorf("ext4 has blocks of 1024, 2048 or 4096 bytes, not %d", blockSize)
	case len(o.Label) > MaxLabel:
		return fmt.Errorf("the label %q is longer than the %d bytes of ext4", o.Label, MaxLabel)
	case min(o.Size, o.Free, o.FreeInodes) < 0:
		return errors.New("a size or a number of inodes cannot be negative")
	case o.FreePercent < 0 || o.FreePercent > maxFreePercent:
		return fmt.Errorf("from 0%% to %d%% of ext4 can be kept free, not %d%%", maxFreePercent, o.FreePercent)
	case max(o.Size, o.Free)/blockSize > maxBlocks(blockSize) || o.FreeInodes > maxInodes:
		return tooLargeError(blockSize)
	case o.Journal != 0 && !o.Features.has(hasJournal):
		return errors.New("a journal's size needs the feature has_journal")
	case o.Journal != 0 && (o.Journal < minJournalBlocks*blockSize || o.Journal > maxJournalBlocks*blockSize):
		return fmt.Errorf("with blocks of %d bytes, a journal must have from %d to %d MiB",
			blockSize, minJournalBlocks*blockSize>>20, maxJournalBlocks*blockSize>>20)
	case o.Journal > maxFileSize(o.Features, blockSize):
		gibibytes := (maxFileSize(o.Features, blockSize) + 1) >> 30
		return fmt.Errorf("with these features, a journal must be under %d GiB", gibibytes)
	case o.Features.has(resizeInode) && resizeInodeSize(blockSize) > maxSmallFile && !o.Features.has(largeFile):
		return featureError("the feature resize_inode needs large_file, so add large_file or ^resize_inode")
	}
	// Applying the values to a scratch superblock checks them.
	if err := o.Tuning.apply(new(superblock)); err != nil {
		return err
	}
	return o.Features.check()
}

// Needs estimates how many bytes the tree at root takes in a filesystem, including its inodes. The default
// size of a filesystem is derived from this estimate, so the results must not change.
func Needs(root *tree.Node) (size int64) {
	for n := range root.All() {
		size += int64(12 + len(n.Name())) // a directory entry: its header, its name and at most 4 bytes of padding
	}
	for n := range root.Inodes() {
		if len(n.Xattrs()) > 0 {
			size += defaultBlockSize
		}
		size += inodeSize
		switch {
		case n.Kind == tree.File:
			size += roundUp(n.Content.Size, defaultBlockSize)
		case n.Kind == tree.Dir || len(n.Source) >= iBlockSize:
			size += defaultBlockSize
		}
	}
	return size
}

func divideUp[T int | int64](n, unit T) T { return (n + unit - 1) / unit }

func roundUp[T int | int64](n, unit T) T { return divideUp(n, unit) * unit }
