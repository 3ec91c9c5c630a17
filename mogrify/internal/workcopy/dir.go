package workcopy

import (
	"context"
	"fmt"
	"io"
	"os"
	"path"
	"time"

	"golang.org/x/sys/unix"

	"mogrify/emit"
	"mogrify/mogrify/scan"
	"mogrify/transform/tree"
)

// A Dir is a working copy. Nothing may be mounted in it while its methods run.
type Dir struct {
	path    string
	start   time.Time // when [Load] emptied the directory, by the filesystem's clock
	listing *Listing  // what [Load] was asked to write
	loaded  *snapshot // what the directory held when [Load] returned

	// These fields say which devices and owners this process can make in the directory.
	canMakeDevices bool
	uidMap, gidMap idMap
}

// Load empties the directory dir, and writes the entries of a listing to it. It reads the files'
// bytes from contents, which must be the stream that [Send] has written for that listing.
func Load(ctx context.Context, dir string, l *Listing, contents io.Reader) (*Dir, error) {
	d := &Dir{path: dir, listing: l, uidMap: readIDMap("/proc/self/uid_map"), gidMap: readIDMap("/proc/self/gid_map")}
	if err := d.reset(ctx); err != nil {
		return nil, err
	}
	root, digests := d.treeToWrite(&pieceStore{from: contents})
	// Warnings about what the directory cannot hold are dropped, since the original tree still has it.
	err := emit.Update(ctx, dir, tree.NewRoot(), root, func(string) {})
	if err != nil {
		return nil, err
	}
	// Wait for a tick of the kernel's clock, so that no inode that a program makes has the
	// birth time of an inode that was loaded.
	const longestTick = 10 * time.Millisecond
	time.Sleep(longestTick)
	d.loaded, err = d.scan(ctx, digests)
	return d, err
}

// reset empties the directory, and sets d.canMakeDevices and d.start.
func (d *Dir) reset(ctx context.Context) error {
	old, err := scan.Read(ctx, d.path, scan.Options{OneFileSystem: true})
	if err != nil {
		return err
	}
	if err := emit.Update(ctx, d.path, old, tree.NewRoot(), func(string) {}); err != nil {
		return err
	}
	const devNull = 0x0103 // major 1, minor 3
	probe := d.path + "/probe"
	d.canMakeDevices = unix.Mknod(probe, unix.S_IFCHR|0o600, devNull) == nil
	_ = os.Remove(probe) // The probe does not exist if Mknod has failed.

	// Touch the directory to read the filesystem's clock, which is coarser than time.Now.
	if err := unix.UtimesNano(d.path, nil); err != nil {
		return fmt.Errorf("%s: %w", d.path, err)
	}
	info, err := os.Stat(d.path)
	if err == nil {
		d.start = info.ModTime()
	}
	return err
}

// treeToWrite returns the tree to write for d.listing, and the digest of each file by its path.
func (d *Dir) treeToWrite(contents tree.Store) (root *tree.Node, digests map[string]string) {
	inodes := make([]*tree.Inode, len(d.listing.Inodes))
	for i, stat := range d.listing.Inodes {
		stat = d.placeholder(stat)
		inodes[i] = stat.inode()
		if stat.Kind == tree.File {
			inodes[i].Content = tree.NewContent(contents, int64(i), stat.Size)
		}
	}
	// The root comes first, both among the inodes and among the names.
	root = &tree.Node{Inode: inodes[0]}
	digests = map[string]string{}
	for _, name := range d.listing.Names[1:] {
		dir, base := path.Split(name.Path)
		root.Descend(dir).Link(base, inodes[name.Inode])
		digests[name.Path] = inodes[name.Inode].Source // In a listing, the Source of a file is its digest.
	}
	return root, digests
}
