package ext4

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// Boot code that is too small to read a filesystem holds the number of the first sector of
// a file, the boot loader. That sector holds the numbers of the file's other sectors. An edit
// keeps the boot code, so the loader must keep its blocks. Such blocks are called pinned.

const (
	syslinuxSignature = "LINUX" // in SYSLINUX and in EXTLINUX, at the start of the boot sector
	grubSignature     = "GRUB"
	maxLoaderSize     = 16 << 20
)

func isSyslinux(bootCode string) bool {
	const markOffset = 6
	return strings.HasPrefix(bootCode[min(markOffset, len(bootCode)):], syslinuxSignature)
}

// A storedLoader is the boot loader of a filesystem that has been read.
type storedLoader struct {
	path    string
	extents []input.Extent
}

// noteBootLoader records a file as a boot loader if the boot code refers to its first sector.
func (r *reader) noteBootLoader(name, path string, content *tree.Content) {
	if r.store.bootCode == "" || content.Size > maxLoaderSize {
		return
	}
	_, ref := content.Store()
	mapped, ok := r.store.handles[ref].(*input.Extents)
	if !ok || len(mapped.List) == 0 {
		return
	}
	isLoader := false
	switch name {
	case "ldlinux.sys", "extlinux.sys":
		sector := le.AppendUint32(nil, uint32(mapped.List[0].Physical/sectorSize))
		// The zeros at the end of bootCode were trimmed, and up to three of them may belong to the number.
		isLoader = bytes.Contains([]byte(r.store.bootCode+"\x00\x00\x00"), sector)
	case "core.img": // GRUB counts from the start of the disk, so its number cannot be checked here.
		isLoader = strings.Contains(r.store.bootCode, grubSignature)
	}
	if isLoader {
		r.store.loaders[ref] = &storedLoader{path, mapped.List}
	}
}

// findLoaders returns the files below root that bootCode refers to, and the extents in which each must lie.
// If a loader has been copied, the file at the loader's old path is chosen, or else the first copy.
func findLoaders(root *tree.Node, bootCode string) map[*tree.Inode][]input.Extent {
	if bootCode == "" {
		return nil
	}
	chosen := map[*storedLoader]*tree.Inode{}
	for path, n := range root.Paths() {
		if loader := loaderOf(n, bootCode); loader != nil && (chosen[loader] == nil || path == loader.path) {
			chosen[loader] = n.Inode
		}
	}
	extents := map[*tree.Inode][]input.Extent{}
	for loader, in := range chosen {
		extents[in] = loader.extents
	}
	return extents
}

// loaderOf returns the loader whose content n has, or nil if bootCode does not refer to n's content.
func loaderOf(n *tree.Node, bootCode string) *storedLoader {
	if n.Kind != tree.File {
		return nil
	}
	from, ref := n.Content.Store()
	s, ok := from.(*store)
	if !ok || s.bootCode != bootCode {
		return nil
	}
	return s.loaders[ref]
}

// pin gives a loader the blocks that it had in the old filesystem. Its blocks of zeros stay
// allocated too, since syslinux writes to some of them.
func (p *planner) pin(in *inode, old []input.Extent) error {
	in.spans = nil
	end := roundUp(in.size, p.blockSize)
	for _, was := range old {
		size := min(was.Size, end-was.Logical)
		// All three must be multiples of the new block size, which is a power of two.
		if (was.Logical|was.Physical|size)%p.blockSize != 0 {
			return loaderError("another block size")
		}
		e := extent{was.Logical / p.blockSize, span{was.Physical / p.blockSize, size / p.blockSize}}
		if slices.ContainsFunc(p.pinned, e.overlaps) {
			return errors.New("a block of this boot loader is used twice; e2fsck may repair it")
		}
		in.pinned = append(in.pinned, e)
		in.spans = appendSpan(in.spans, span{e.logical, e.length})
		p.pinned = append(p.pinned, e.span)
	}
	slices.SortFunc(p.pinned, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	p.loaders = append(p.loaders, in)
	return nil
}

func loaderError(cause string) error {
	return errors.New("the boot sector records the location of this file, which " + cause + " would move; " +
		"drop the file, and install the boot loader again")
}

// checkLoaders fails if the chosen geometry does not let each loader keep its blocks.
func (l *Layout) checkLoaders() error {
	isMisplaced := l.hasMisplacedTable()
	for _, in := range l.loaders {
		for _, e := range in.pinned {
			if isMisplaced || !l.canPin(e.span) {
				return in.node.Errorf("%w", loaderError("the new size or layout"))
			}
		}
	}
	return nil
}

// missingLoader returns the name of a file that the boot code needs and that is not pinned, or "".
func (l *Layout) missingLoader() string {
	switch {
	case len(l.loaders) > 0:
		return ""
	case isSyslinux(l.options.BootCode):
		return "ldlinux.sys"
	case strings.Contains(l.options.BootCode, grubSignature):
		return "core.img"
	}
	return ""
}

// writeLoader writes a pinned file, and returns the checksum of its content.
func (l *Layout) writeLoader(w io.WriterAt, in *inode) (uint64, error) {
	data := make([]byte, roundUp(in.size, l.blockSize))
	if err := blocks.ReadFileAt(in.node, data[:in.size], 0); err != nil {
		return 0, err
	}
	for _, e := range in.pinned {
		if _, err := w.WriteAt(data[e.logical*l.blockSize:][:e.length*l.blockSize], e.start*l.blockSize); err != nil {
			return 0, err
		}
	}
	l.options.Progress(in.size)
	return volume.SumOf(data[:in.size]).Value(), nil
}

// bootArea returns the bytes before the superblock. syslinux records the first sector of its partition
// there, in case the MBR's code does not pass that number to syslinux. bootArea updates the number, since the
// partition may have moved.
func (o *Options) bootArea() []byte {
	const hiddenSectorsOffset = 28
	area := make([]byte, superblockOffset)
	copy(area, o.BootCode)
	start := o.Offset / sectorSize
	if isSyslinux(o.BootCode) && le.Uint32(area[hiddenSectorsOffset:]) != 0 && start > 0 && start < 1<<32 {
		le.PutUint32(area[hiddenSectorsOffset:], uint32(start))
	}
	return area
}
