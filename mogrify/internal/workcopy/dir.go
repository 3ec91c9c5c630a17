package workcopy

import (
	"context"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"mogrify/emit"
	"mogrify/mogrify/scan"
	"mogrify/transform/tree"
)

// A Dir is a working copy. Nothing may be mounted in it while its methods run.
type Dir struct {
	path   string
	start  time.Time // of the build, by the clock that the kernel gives files their times from
	listed *Listing
	loaded *snapshot

	// What this process can make in the directory.
	hasDevices     bool
	uidMap, gidMap idMap
}

// A snapshot is a scan of the directory. The Source of a file is its digest.
type snapshot struct {
	root *tree.Node
	ids  map[*tree.Inode]identity
}

// An identity stays the same for as long as an inode lasts. The number alone does
// not, since some filesystems give it to the next new file.
type identity struct {
	number uint64
	birth  time.Time
}

// Load makes the directory dir hold a listing, and nothing else. Its contents come from [Send].
func Load(ctx context.Context, dir string, l *Listing, contents io.Reader) (*Dir, error) {
	d := &Dir{path: dir, listed: l, uidMap: readIDMap("/proc/self/uid_map"), gidMap: readIDMap("/proc/self/gid_map")}
	if err := d.reset(ctx); err != nil {
		return nil, err
	}
	root, digests := d.build(l, &pieceStore{from: contents})
	// What the directory cannot hold is not lost, since the tree keeps it.
	err := emit.Update(ctx, dir, tree.NewRoot(), root, func(string) {})
	if err != nil {
		return nil, err
	}
	// After a tick of the kernel's clock, no new inode has the time of birth of an old one.
	const longestTick = 10 * time.Millisecond
	time.Sleep(longestTick)
	d.loaded, err = d.scan(ctx, digests)
	return d, err
}

// reset empties the directory, and learns what can be made in it.
func (d *Dir) reset(ctx context.Context) error {
	old, err := scan.Read(ctx, d.path, scan.Options{OneFileSystem: true})
	if err != nil {
		return err
	}
	if err := emit.Update(ctx, d.path, old, tree.NewRoot(), func(string) {}); err != nil {
		return err
	}
	const null = 0x0103
	probe := d.path + "/probe"
	d.hasDevices = unix.Mknod(probe, unix.S_IFCHR|0o600, null) == nil
	_ = os.Remove(probe)
	if err := unix.UtimesNano(d.path, nil); err != nil {
		return fmt.Errorf("%s: %w", d.path, err)
	}
	info, err := os.Stat(d.path)
	if err == nil {
		d.start = info.ModTime()
	}
	return err
}

// build returns the tree to write for a listing, and the digest of each of its paths.
func (d *Dir) build(l *Listing, contents tree.Store) (root *tree.Node, digests map[string]string) {
	inodes := make([]*tree.Inode, len(l.Inodes))
	for i, stat := range l.Inodes {
		stat = d.standIn(stat)
		inodes[i] = stat.inode()
		if stat.Kind == tree.File {
			inodes[i].Content = tree.NewContent(contents, int64(i), stat.Size)
		}
	}
	root, digests = &tree.Node{Inode: inodes[0]}, map[string]string{}
	for _, name := range l.Names[1:] {
		dir, base := path.Split(name.Path)
		root.Descend(dir).Link(base, inodes[name.Inode])
		digests[name.Path] = inodes[name.Inode].Source
	}
	return root, digests
}

// scan describes the directory. It hashes each file that has no digest in known, by its path.
// Times are no guide to what has changed, since a write through mmap may leave them alone.
func (d *Dir) scan(ctx context.Context, known map[string]string) (_ *snapshot, err error) {
	t := tree.New(func(in *tree.Inode) (*tree.Content, error) { return tree.HostContent(in.Source) })
	t.Root, err = scan.Read(ctx, d.path, scan.Options{OneFileSystem: true})
	if err != nil {
		return nil, err
	}
	if err := t.LocateAll(ctx); err != nil {
		return nil, err
	}
	s := &snapshot{root: t.Root, ids: map[*tree.Inode]identity{}}
	nodes, digests := slices.Collect(t.Root.Inodes()), Digests{}
	for _, n := range nodes {
		name := n.Path()
		id, modified, err := identify(d.path + "/" + name)
		if err != nil {
			return nil, n.Errorf("%w", err)
		}
		s.ids[n.Inode] = id
		if modified.Nanosecond() != 0 && !modified.Before(d.start) { // the times in a tree are whole seconds
			n.Time = tree.NoTime
		}
		if n.Kind == tree.File {
			digests[n.Content] = known[name]
		}
	}
	if err := digests.add(ctx, nodes); err != nil {
		return nil, err
	}
	for _, n := range nodes {
		if n.Kind == tree.File {
			n.Source = digests[n.Content]
		}
	}
	return s, nil
}
