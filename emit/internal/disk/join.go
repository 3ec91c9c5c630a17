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
	p, err := s.withFiles(number)
	if err != nil {
		return err
	}
	p.cloneInto(image.Root)
	image.Settings = slices.Clone(p.fs.Settings)
	return nil
}

// ReadAll gives image the partitions as one tree, and the layout as its settings. Mounts
// has the mount points that the user gave, by number. Archive has the attributes by
// which a line points to the disk.
func (s *Source) ReadAll(ctx context.Context, mounts map[int]string, archive []lexer.Attr, image *input.Image) error {
	for _, p := range s.Partitions {
		if _, err := p.filesystem(); err != nil {
			return err
		}
	}
	for _, number := range slices.Sorted(maps.Keys(mounts)) {
		p, err := s.withFiles(number)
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
	if err := s.join(image); err != nil {
		return err
	}
	image.Settings, err = s.lines(ctx, archive)
	return err
}

func (s *Source) matching(test func(*SourcePartition) bool) (found []*SourcePartition) {
	for _, p := range s.Partitions {
		if test(p) {
			found = append(found, p)
		}
	}
	return found
}

func (p *SourcePartition) isUnplaced() bool { return p.fs != nil && p.mount == "" }

func (p *SourcePartition) has(name string) bool {
	n, _ := p.fs.Root.Lookup(name, 0)
	return n != nil
}

// findRoot returns nil if no partition is the root.
func (s *Source) findRoot() (root *SourcePartition, _ error) {
	types := slices.Collect(maps.Values(rootTypes))
	filesystems := s.matching(func(p *SourcePartition) bool { return p.fs != nil })
	for _, test := range []func(*SourcePartition) bool{
		func(p *SourcePartition) bool { return p.mount == "/" },
		func(p *SourcePartition) bool {
			return p.isUnplaced() && (p.has("etc/fstab") || p.has("etc/os-release"))
		},
		func(p *SourcePartition) bool { return p.isUnplaced() && slices.Contains(types, p.entry.Get("type")) },
		func(p *SourcePartition) bool { return p.isUnplaced() && len(filesystems) == 1 && !s.hasVolumes() },
	} {
		found := s.matching(test)
		if len(found) > 1 {
			const text = "partitions %d and %d could both be the root; choose one with --mount N=/"
			return nil, fmt.Errorf(text, found[0].Number, found[1].Number)
		}
		if len(found) == 1 {
			return found[0], nil
		}
	}
	return root, nil
}

// hasVolumes reports whether the root could be in a partition that cannot be read.
func (s *Source) hasVolumes() bool {
	return slices.ContainsFunc(s.Partitions, func(p *SourcePartition) bool { return p.Unreadable })
}

// join mounts the partitions in the tree of image, the outer ones first.
func (s *Source) join(image *input.Image) error {
	placed := s.matching(func(p *SourcePartition) bool { return p.mount != "" })
	slices.SortStableFunc(placed, func(a, b *SourcePartition) int { return cmp.Compare(a.mount, b.mount) })
	for i, p := range placed {
		point, err := image.Root.Lookup(p.mount+"/.", tree.Create)
		if err != nil {
			return fmt.Errorf("partition %d cannot be mounted at %s: %w", p.Number, p.mount, err)
		}
		p.mount = path.Clean("/" + point.Path())
		for _, other := range placed[:i] {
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
	for _, p := range s.matching((*SourcePartition).isUnplaced) {
		const text = "partition %d has no place in the tree, so it is kept as fs=raw; --mount %[1]d=PATH gives it one"
		image.Warn(fmt.Sprintf(text, p.Number))
	}
	return nil
}

// isWithin reports whether a clean, absolute path is dir or lies below it.
func isWithin(name, dir string) bool { return dir == "/" || strings.HasPrefix(name+"/", dir+"/") }

// cloneInto gives dir a copy of the partition's tree, whose payloads start with its number.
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
