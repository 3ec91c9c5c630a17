package workcopy

import (
	"context"
	"slices"
	"time"

	"mogrify/mogrify/scan"
	"mogrify/transform/tree"
)

// A snapshot is the result of a scan of the directory. The Source of each file is its digest.
type snapshot struct {
	root *tree.Node
	ids  map[*tree.Inode]inodeID
}

// An inodeID identifies an inode from one scan to the next. The inode number alone is
// not enough, since some filesystems give the number of a removed file to the next new file.
type inodeID struct {
	number uint64
	birth  time.Time
}

// scan takes a snapshot of the directory. It takes a file's digest from knownDigests, by the file's path.
// A file that is not in that map is hashed even if its modification time is unchanged, since
// a write through mmap may not update that time.
func (d *Dir) scan(ctx context.Context, knownDigests map[string]string) (_ *snapshot, err error) {
	t := tree.New(func(in *tree.Inode) (*tree.Content, error) { return tree.HostContent(in.Source) })
	t.Root, err = scan.Read(ctx, d.path, scan.Options{OneFileSystem: true})
	if err != nil {
		return nil, err
	}
	if err := t.LocateAll(ctx); err != nil {
		return nil, err
	}
	s := &snapshot{root: t.Root, ids: map[*tree.Inode]inodeID{}}
	nodes := slices.Collect(t.Root.Inodes())
	digests := Digests{}
	for _, n := range nodes {
		name := n.Path()
		id, modified, err := statIdentity(d.path + "/" + name)
		if err != nil {
			return nil, n.Errorf("%w", err)
		}
		s.ids[n.Inode] = id
		if isFromClock(modified, d.start) {
			n.Time = tree.NoTime // The time of the build must not reach the image.
		}
		if n.Kind == tree.File {
			digests[n.Content] = knownDigests[name]
		}
	}
	if err := digests.hashMissing(ctx, nodes); err != nil {
		return nil, err
	}
	for _, n := range nodes {
		if n.Kind == tree.File {
			n.Source = digests[n.Content]
		}
	}
	return s, nil
}

// isFromClock reports whether a modification time was stamped by the kernel at or after start, rather than
// set explicitly. The argument start is a reading of the filesystem's clock. A time from the kernel's
// clock has a fraction of a second, which the times from a tree never have. If the filesystem stores whole
// seconds only, any time from start until now counts.
func isFromClock(modified, start time.Time) bool {
	if modified.Before(start) {
		return false
	}
	if start.Nanosecond() == 0 {
		return !modified.After(time.Now())
	}
	return modified.Nanosecond() != 0
}
