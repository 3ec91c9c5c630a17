package disk

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"

	"mogrify/emit/internal/input"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// ReadPartition gives image the tree and the settings of one partition.
func (s *Source) ReadPartition(number int, image *input.Image) error {
	p, err := s.partitionWithFiles(number)
	if err != nil {
		return err
	}
	p.cloneInto(image.Root)
	image.Settings = slices.Clone(p.fs.Settings)
	return nil
}

// ReadAll mounts the partitions in the tree of image, and stores the lines of the layout as the
// image's settings. The map mounts has the mount points that the user gave, by partition number.
// Other mount points come from the root's /etc/fstab. The attributes in archive are added to each
// partition and blob line, so that the line points back to the disk.
func (s *Source) ReadAll(ctx context.Context, mounts map[int]string, archive []lexer.Attr, image *input.Image) error {
	for _, p := range s.Partitions {
		if _, err := p.filesystem(); err != nil {
			return err
		}
	}
	for _, number := range slices.Sorted(maps.Keys(mounts)) {
		p, err := s.partitionWithFiles(number)
		if err != nil {
			return fmt.Errorf("--mount: %w", err)
		}
		p.mount = path.Clean("/" + mounts[number])
	}
	root, err := s.findRoot()
	if err != nil {
		return err
	}
	if root != nil {
		root.mount = "/"
		if err := s.followFstab(ctx, root); err != nil {
			return fmt.Errorf("partition %d: etc/fstab: %w", root.Number, err)
		}
	}
	if err := s.mountAll(image); err != nil {
		return err
	}
	image.Settings, err = s.lines(ctx, archive)
	return err
}

// filter returns the partitions that pass a test.
func (s *Source) filter(test func(*SourcePartition) bool) (found []*SourcePartition) {
	for _, p := range s.Partitions {
		if test(p) {
			found = append(found, p)
		}
	}
	return found
}

// isUnmounted reports whether p has a filesystem but no mount point yet.
func (p *SourcePartition) isUnmounted() bool { return p.fs != nil && p.mount == "" }

func (p *SourcePartition) hasEntry(name string) bool {
	n, _ := p.fs.Root.Lookup(name, 0) // Without flags, a symbolic link counts even if it leads nowhere.
	return n != nil
}

// findRoot returns the root partition, or nil. It tries the most reliable tests first, and the
// first test that any partition passes decides.
func (s *Source) findRoot() (*SourcePartition, error) {
	types := slices.Collect(maps.Values(rootTypes))
	filesystems := s.filter(func(p *SourcePartition) bool { return p.fs != nil })
	for _, test := range []func(*SourcePartition) bool{
		func(p *SourcePartition) bool { return p.mount == "/" },
		func(p *SourcePartition) bool {
			return p.isUnmounted() && (p.hasEntry("etc/fstab") || p.hasEntry("etc/os-release"))
		},
		func(p *SourcePartition) bool {
			return p.isUnmounted() && slices.Contains(types, p.tableAttrs.Get("type"))
		},
		func(p *SourcePartition) bool { return p.isUnmounted() && len(filesystems) == 1 && !s.mayHideRoot(p) },
	} {
		found := s.filter(test)
		if len(found) > 1 {
			const text = "partitions %d and %d could both be the root; choose one with --mount N=/"
			return nil, fmt.Errorf(text, found[0].Number, found[1].Number)
		}
		if len(found) == 1 {
			return found[0], nil
		}
	}
	return nil, nil //nolint:nilnil // A disk need not have a root.
}

// mayHideRoot reports whether the root may be in a partition other than candidate, which holds the disk's only
// readable filesystem. That is so if some partition is marked Unreadable. It is also so if candidate is a FAT
// beside a larger Linux partition, because such a FAT is a boot partition, whatever the Linux partition holds.
// The Linux partition may even be blank, if a download has stopped halfway.
func (s *Source) mayHideRoot(candidate *SourcePartition) bool {
	linuxTypes := slices.Collect(maps.Values(rootTypes))
	linuxTypes = append(linuxTypes, typeAliases["linux"], fmt.Sprintf("%#02x", mbrLinux))
	return slices.ContainsFunc(s.Partitions, func(p *SourcePartition) bool {
		isLargerLinux := p.File.Size > candidate.File.Size && slices.Contains(linuxTypes, p.tableAttrs.Get("type"))
		return p.Unreadable || candidate.fs.Name == "vfat" && isLargerLinux
	})
}

// mountAll mounts the partitions in the tree of image, the outer ones first.
func (s *Source) mountAll(image *input.Image) error {
	mounted := s.filter(func(p *SourcePartition) bool { return p.mount != "" })
	slices.SortStableFunc(mounted, func(a, b *SourcePartition) int { return cmp.Compare(a.mount, b.mount) })
	for i, p := range mounted {
		// The final "/." makes the lookup follow a symbolic link, and insist on a directory.
		point, err := image.Root.Lookup(p.mount+"/.", tree.Create)
		if err != nil {
			return fmt.Errorf("partition %d cannot be mounted at %s: %w", p.Number, p.mount, err)
		}
		p.mount = path.Clean("/" + point.Path())
		for _, other := range mounted[:i] {
			if isWithin(other.mount, p.mount) {
				const text = "partition %d at %s would hide partition %d; give one of them another place with --mount"
				return fmt.Errorf(text, p.Number, p.mount, other.Number)
			}
		}
		for _, hidden := range point.Children() {
			hidden.Remove()
		}
		p.cloneInto(point)
	}
	for _, p := range s.filter((*SourcePartition).isUnmounted) {
		const text = "partition %d has no place in the tree, so it is kept as fs=raw; --mount %[1]d=PATH gives it one"
		image.Warn(fmt.Sprintf(text, p.Number))
	}
	return nil
}

// isWithin reports whether a clean, absolute path is dir or lies below it.
func isWithin(name, dir string) bool { return dir == "/" || strings.HasPrefix(name+"/", dir+"/") }

// cloneInto copies the partition's tree into dir, and keeps hard links. The payload of each file
// gets the partition's number as a prefix; see [WholeDisk].
func (p *SourcePartition) cloneInto(dir *tree.Node) {
	prefix := strconv.Itoa(p.Number) + "/"
	shared := map[*tree.Inode]*tree.Inode{}
	var clone func(to, from *tree.Node)
	clone = func(to, from *tree.Node) {
		for _, child := range from.Children() {
			in := shared[child.Inode]
			if in == nil {
				in = child.Clone()
				if in.Kind == tree.File {
					in.Source = prefix + in.Source
				}
			}
			if child.Links > 1 && in.Kind != tree.Dir {
				shared[child.Inode] = in
			}
			clone(to.Link(child.Name(), in), child)
		}
	}
	dir.Inode = p.fs.Root.Clone()
	dir.Implied = false
	clone(dir, p.fs.Root)
}
