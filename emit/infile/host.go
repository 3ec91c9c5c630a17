package infile

import (
	"context"
	"fmt"

	"golang.org/x/sys/unix"

	"mogrify/emit/internal/directory"
	"mogrify/emit/internal/host"
	"mogrify/transform/tree"
)

// HostOptions change what [ReadHost] reports.
type HostOptions struct {
	Stat          bool // record inode numbers, link counts and sizes on disk
	OneFileSystem bool // list a mount point as an empty directory

	// Shallow, if set, reports whether the directory at path is listed without its children.
	// Shallow is also called for any child whose metadata cannot be read, whatever its type. If
	// Shallow then returns true, that child is left out, and ReadHost does not fail.
	//
	// The path is relative to the top directory, and is "" for the top itself. Shallow must be safe
	// for concurrent use.
	Shallow func(path string) bool
}

// ReadHost returns the tree of the entry at path, without following a symlink. Under fakeroot or
// pseudo, the tree has the faked attributes.
func ReadHost(ctx context.Context, path string, o HostOptions) (*tree.Node, error) {
	return directory.Read(ctx, path, directory.ReadOptions(o))
}

// HostContent is [tree.HostContent], but refuses the empty file that stands in
// for a device under fakeroot or pseudo.
func HostContent(path string) (*tree.Content, error) {
	content, err := tree.HostContent(path)
	if err != nil || content.Size > 0 || !host.Faked() {
		return content, err
	}
	// The file is empty on disk, so only the faked stat can tell whether it is a device.
	var st unix.Stat_t
	err = host.At(path, func(e host.Entry) error { return e.Stat(&st) })
	if err == nil && st.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil, fmt.Errorf("payload %s: not a regular file", path)
	}
	return content, nil
}

// Owner returns the user and the group of the process. Under fakeroot or pseudo, it returns the
// faked IDs.
func Owner() (uid, gid uint32) { return host.Owner() }
