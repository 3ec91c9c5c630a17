// Package scan lists the entries of a directory or an image. A path goes in, and a tree comes
// out. The files of that tree point back to their contents, which a scan does not read.
//
// Start reading at [List]. [infile.Image.Lines] turns its result into the sorted lines of a stream.
package scan

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"strings"

	"mogrify/emit/infile"
	"mogrify/transform/tree"
)

// Options change what a scan reports.
type Options struct {
	Prefix  string // a directory in the new tree to put the scanned tree under
	AllRoot bool   // whether to report 0 as every owner and group
	Stat    bool   // whether to record the host's inode numbers, link counts and sizes on disk
	Archive string // the name by which the lines refer to an image; the default is its path
	Label   string // the name by which messages refer to an image; the default is its path

	Offset      int64 // the number of bytes before an image in its file
	IgnoreZeros bool  // whether to read on past the end of a tar, into any tar that follows

	// Overlay marks each directory with merge=keep. If an earlier input has a directory or
	// a symbolic link at the same path, that entry then stays as it is.
	Overlay bool

	Mounts    map[int]string // the mount points of a disk's partitions, by their numbers
	Partition int            // the only partition of a disk to read, or 0 for all

	// Container reads the root filesystem of a container image, by applying its layers.
	// Platform and Tag choose among several container images, and imply Container.
	Container     bool
	Platform, Tag string

	// Shallow, if set, reports whether a directory is to be listed without its children.
	// If Shallow is true for an entry that cannot be read, the entry is left out. The path
	// includes Prefix. The function must be safe for concurrent use.
	Shallow func(path string) bool
	// OneFileSystem lists a mount point as an empty directory.
	OneFileSystem bool
	// Warn, if set, is called for anything in an image that lines cannot represent.
	Warn func(message string)
}

// Read is like [List], but returns only the tree.
func Read(ctx context.Context, source string, o Options) (*tree.Node, error) {
	img, err := List(ctx, source, o)
	if err != nil {
		return nil, err
	}
	return img.Root, nil
}

// List scans source, which is a directory or an image. It reads no content.
func List(ctx context.Context, source string, o Options) (*infile.Image, error) {
	o.Container = o.Container || o.Platform != "" || o.Tag != ""
	info, err := os.Stat(source)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", source, errors.Unwrap(err)) // This leaves out the word "stat".
	case info.IsDir() && (o.Offset != 0 || o.IgnoreZeros):
		return nil, fmt.Errorf("%s is a directory, and --offset and --ignore-zeros are for an image", source)
	case info.IsDir() && (o.Partition != 0 || len(o.Mounts) > 0):
		return nil, fmt.Errorf("%s is a directory, and --partition and --mount are for a disk", source)
	case info.IsDir() && o.Container: // The directory is read as an image, below.
	case info.IsDir():
		// The trailing slash makes Entry follow a symbolic link to the directory.
		root, err := Entry(ctx, strings.TrimSuffix(source, "/")+"/", o)
		return &infile.Image{Root: root, WrapsContainer: infile.IsContainerDir(source)}, err
	case !info.Mode().IsRegular() && info.Mode().Type() != os.ModeDevice: // A block device may hold an image.
		return nil, fmt.Errorf("%s is neither a directory nor a file; to scan a pipe, give --keep FILE", source)
	}
	return listImage(ctx, source, o)
}

func listImage(ctx context.Context, source string, o Options) (*infile.Image, error) {
	ref := infile.Ref{
		Name:        o.Archive,
		Offset:      o.Offset,
		IgnoreZeros: o.IgnoreZeros,
		Container:   o.Container,
		Platform:    o.Platform,
		Tag:         o.Tag,
	}
	options := infile.Options{Ref: ref, Label: o.Label, Mounts: o.Mounts, Partition: o.Partition, Warn: o.Warn}
	img, err := infile.List(ctx, source, options)
	if err != nil {
		return nil, err
	}
	if !img.IsDisk() && len(o.Mounts) > 0 {
		return nil, fmt.Errorf("%s is not a partitioned disk, so --mount does not apply", source)
	}
	if img.IsDisk() && o.Partition == 0 && o.prefix() != "" {
		img.Settings = nil // The disk's partition lines do not describe a tree that has moved under a prefix.
	}
	img.Root, err = o.apply(img.Root)
	return img, err
}

// Entry scans the file or directory at source without interpreting it: a tar is a single file,
// and a symbolic link is not followed. Anything but a directory needs a Prefix, which becomes
// its path.
func Entry(ctx context.Context, source string, o Options) (*tree.Node, error) {
	host := infile.HostOptions{Stat: o.Stat, OneFileSystem: o.OneFileSystem}
	if o.Shallow != nil {
		host.Shallow = func(below string) bool { return o.Shallow(path.Join(o.prefix(), below)) }
	}
	root, err := infile.ReadHost(ctx, source, host)
	if err != nil {
		return nil, err
	}
	return o.apply(root)
}

// prefix returns the clean prefix, with no slash at either end.
func (o *Options) prefix() string { return path.Clean("/" + o.Prefix)[1:] }

// apply applies AllRoot, Overlay and Prefix to a scanned tree, and returns the new root.
func (o *Options) apply(top *tree.Node) (*tree.Node, error) {
	for n := range top.All() {
		if o.AllRoot {
			n.UID, n.GID = 0, 0
		}
		if o.Overlay && n.Kind == tree.Dir {
			n.SetAttr("merge", "keep")
		}
	}
	// The "./" lets an empty prefix pass the check.
	if err := tree.CheckPath("./" + o.Prefix); err != nil {
		return nil, fmt.Errorf("bad prefix: %w", err)
	}
	if o.prefix() == "" {
		return top, nil
	}
	root := tree.NewRoot()
	dir, name := path.Split(o.prefix())
	root.Descend(dir).Adopt(name, top)
	return root, nil
}
