package infile

import (
	"context"
	"fmt"

	"golang.org/x/sys/unix"

	"mogrify/emit/internal/directory"
	"mogrify/emit/internal/host"
	"mogrify/transform/tree"
)

// HostOptions change what [ReadHost] reports. Their functions get a path from
// the top, which is "" itself, and must be safe for concurrent use.
type HostOptions struct {
	Stat          bool // record inode numbers, link counts and sizes on disk
	OneFileSystem bool // list a mount point as an empty directory

	// Shallow, if set, reports the directories that are listed but not entered.
	// An entry that it reports is left out if it cannot be read.
	Shallow func(path string) bool
}

// ReadHost describes whatever is at path as itself, and all below it. Under
// fakeroot or pseudo, it sees what they fake.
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
	var st unix.Stat_t
	if host.At(path, func(e host.Entry) error { return e.Stat(&st) }) == nil && st.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil, fmt.Errorf("payload %s: not a regular file", path)
	}
	return content, nil
}

// Owner returns the user and the group that the process runs as, or that
// fakeroot or pseudo pretends it does.
func Owner() (uid, gid uint32) { return host.Owner() }
