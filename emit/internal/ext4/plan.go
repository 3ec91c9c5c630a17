package ext4

import (
	"context"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

const lostFound = "lost+found"

// A Layout is a filesystem that has been planned. Its tree must not change until
// it has been written, except that a file may get other content of the same size
// before [Layout.WriteContents].
type Layout struct {
	options   Options
	blockSize int64

	inodes      []*inode // inode 1 comes first
	files       []*inode // the tree's regular files except the boot loaders, in the order of their data
	loaders     []*inode // boot loader files, which stay in the blocks that they had in the input image
	pinned      []span   // the blocks of the boot loaders, sorted
	xattrBlocks []*xattrBlock
	quotaFiles  []*quotaFile
	orphans     *inode // the inode of the orphan file; nil without the feature orphan_file

	*geometry
	allocation
	contentsWritten bool
}

// An inode is the plan for an inode that is in use or reserved.
type inode struct {
	number uint32
	links  uint32
	node   *tree.Node // its first name; nil for a special inode
	size   int64
	spans  []span     // its logical blocks that are not holes
	dir    *directory // nil unless it is a directory

	pinned []extent // the fixed blocks of a boot loader, whose data is not allocated from the slots

	flags, project uint32  // as chattr sets them
	xattrs         []xattr // the xattrs that fit in the inode itself
	xattrBlock     *xattrBlock

	// Slots number the blocks that can be allocated, in the order of the disk; see allocate.go.
	firstSlot    int64 // of its data
	firstMapSlot int64 // of its extent tree or indirect blocks
	mapBlocks    int64 // the number of slots from firstMapSlot on
}

// A span is a range of blocks.
type span struct{ start, length int64 }

func (s span) end() int64 { return s.start + s.length }

func (s span) overlaps(other span) bool { return s.start < other.end() && other.start < s.end() }

func (in *inode) isFile() bool { return in.node != nil && in.node.Kind == tree.File }

// setSize gives the inode a size, and no holes.
func (in *inode) setSize(size, blockSize int64) {
	in.size, in.spans = size, nil
	if size > 0 {
		in.spans = []span{{0, divideUp(size, blockSize)}}
	}
}

func (in *inode) dataBlocks() (count int64) {
	for _, s := range in.spans {
		count += s.length
	}
	return count
}

// chargedBlocks returns the blocks that count towards i_blocks and the quotas. A shared
// xattr block counts for each of its inodes.
func (in *inode) chargedBlocks() int64 {
	count := in.dataBlocks() + in.mapBlocks
	if in.xattrBlock != nil {
		count++
	}
	return count
}

// Plan lays out a filesystem for root, which must have passed [Limits]. If the
// content does not fit in the given size, the error is a [*NoSpaceError].
//
// Plan reads no content if the files fit in the given size even without holes. Otherwise, and
// if no size is given, Plan reads the files to find their blocks of zeros, which become holes.
// A file whose content is not available yet must have &tree.Content{Size: size}.
func Plan(ctx context.Context, root *tree.Node, o Options) (*Layout, error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	o = o.withDefaults()
	l := &Layout{options: o, blockSize: int64(o.BlockSize)}
	for range firstIno - 1 { // These are the reserved inodes.
		l.newInode()
	}
	p := planner{
		Layout: l, planned: map[*tree.Inode]*inode{}, sharedBlock: map[string]*xattrBlock{},
		loaderExtents: findLoaders(root, o.BootCode),
	}
	if err := p.planInode(l.inode(rootIno), root, rootIno); err != nil {
		return nil, err
	}
	l.planQuotas()
	if o.Features.has(orphanFile) {
		l.orphans = l.newInode()
	}
	if err := l.chooseSize(ctx); err != nil {
		return nil, err
	}
	if err := l.checkLoaders(); err != nil {
		return nil, err
	}
	if l.orphans != nil && !l.features.has(orphanFile) { // orphan_file was dropped along with the journal.
		l.inodes, l.orphans = l.inodes[:len(l.inodes)-1], nil
	}
	return l, nil
}

// Size returns the size of the filesystem in bytes. If the options give a size, it is that size.
func (l *Layout) Size() int64 { return max(l.options.Size, l.blocks*l.blockSize) }

func (l *Layout) inode(number uint32) *inode { return l.inodes[number-1] }

func (l *Layout) newInode() *inode {
	in := &inode{number: uint32(len(l.inodes) + 1)}
	l.inodes = append(l.inodes, in)
	return in
}

// A planner gives the entries of a tree their inodes. It counts links itself rather than use the
// tree's counts, since the names of one [tree.Inode] can lie in several filesystems.
type planner struct {
	*Layout
	planned     map[*tree.Inode]*inode
	sharedBlock map[string]*xattrBlock // keyed by the encoded xattrs

	loaderExtents map[*tree.Inode][]input.Extent // where each boot loader lay in the old filesystem
}

// link counts one more name for the inode of n, and plans that inode if the name is its first.
func (p *planner) link(n *tree.Node, parent uint32) (*inode, error) {
	if in := p.planned[n.Inode]; in != nil {
		in.links++
		return in, nil
	}
	in := p.newInode()
	if n.Kind != tree.Dir {
		p.planned[n.Inode] = in
	}
	return in, p.planInode(in, n, parent)
}

// planInode plans in as the inode of n and, if n is a directory, plans everything below it. The argument
// parent is the inode number of the directory that holds n. The root is its own parent.
func (p *planner) planInode(in *inode, n *tree.Node, parent uint32) error {
	in.node, in.links = n, 1
	if err := p.planXattrs(in); err != nil {
		return n.Errorf("%w", err)
	}
	if err := p.planChattr(in); err != nil {
		return n.Errorf("%w", err)
	}
	switch {
	case n.Kind == tree.Dir:
		return p.planDirectory(in, parent)
	case n.Kind == tree.File:
		return p.planFile(in)
	case n.Kind == tree.Symlink && len(n.Source) >= iBlockSize:
		in.setSize(int64(len(n.Source)), p.blockSize)
	case n.Kind == tree.Symlink: // A short target lies in the inode, and takes no block.
		in.size = int64(len(n.Source))
	}
	return nil
}

func (p *planner) planFile(in *inode) error {
	in.setSize(in.node.Content.Size, p.blockSize)
	oldExtents := p.loaderExtents[in.node.Inode]
	if oldExtents == nil { // The file is not a boot loader.
		p.files = append(p.files, in)
		return nil
	}
	if err := p.pin(in, oldExtents); err != nil {
		return in.node.Errorf("%w", err)
	}
	return nil
}

func (p *planner) planDirectory(in *inode, parent uint32) error {
	children := in.node.Children()
	if in.number == rootIno && in.node.Child(lostFound) == nil {
		// The new directory is linked into a separate root, so that the caller's tree does not change.
		made := tree.NewRoot().Link(lostFound, &tree.Inode{Kind: tree.Dir, Mode: 0o700, Time: p.options.Time})
		children = append([]*tree.Node{made}, children...)
	}
	in.links++ // for its "."
	in.dir = &directory{parent: parent, entries: make([]dirent, len(children))}
	for i, n := range children {
		child, err := p.link(n, in.number)
		if err != nil {
			return err
		}
		if n.Kind == tree.Dir {
			in.links++ // for the child's ".."
		}
		in.dir.entries[i] = dirent{name: n.Name(), ino: child.number, kind: n.Kind}
	}
	blocks, err := in.dir.arrange(dirFormat{p.options.Features, p.options.BlockSize}, p.options.HashSeed)
	if err != nil {
		return in.node.Errorf("%w", err)
	}
	if parent == rootIno && in.node.Name() == lostFound && !in.dir.indexed {
		// As with mke2fs, lost+found gets spare blocks, so that e2fsck can add names without allocating.
		const lostFoundBytes = 16 << 10
		blocks = max(blocks, min(lostFoundBytes/p.blockSize, directBlocks))
	}
	in.setSize(blocks*p.blockSize, p.blockSize)
	return nil
}
