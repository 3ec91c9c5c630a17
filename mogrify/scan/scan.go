// Package scan describes a directory or an image. [List] returns it as a tree
// whose files point back to where their contents are, and [infile.Image.Lines]
// prints that as the sorted lines of a stream.
package scan

import (
	"context"
	"fmt"
	"os"
	"path"
	"strings"

	"mogrify/emit/infile"
	"mogrify/transform/tree"
)

// Options change what a scan reports.
type Options struct {
	Prefix  string // a folder in the image to put the tree under
	AllRoot bool   // report 0 as every owner and group
	Stat    bool   // record the host's inode numbers, link counts and sizes on disk
	Archive string // the name by which the lines call an image, if not its path
	Label   string // likewise for messages

	Offset      int64 // bytes before an image in its file
	IgnoreZeros bool  // read on past the end of a tar, to the next
	Overlay     bool  // its directories leave a directory or a link that is there as it is

	Mounts    map[int]string // the mount points of a disk's partitions, by their numbers
	Partition int            // the only partition of a disk to read, unless it is 0

	// Container applies the layers of a container image. So do Platform and Tag,
	// which choose among several.
	Container     bool
	Platform, Tag string

	// Shallow, if set, reports the directories that are listed but not entered.
	// An entry that it reports is left out if it cannot be read. It gets a path
	// in the image, and must be safe for concurrent use.
	Shallow func(path string) bool
	// OneFileSystem lists a mount point as an empty directory.
	OneFileSystem bool
	// Warn, if set, is told of what the lines cannot carry.
	Warn func(message string)
}

// Read returns the tree of [List].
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
		return nil, fmt.Errorf("%s: %w", source, unwrapPath(err))
	case info.IsDir() && (o.Offset != 0 || o.IgnoreZeros):
		return nil, fmt.Errorf("%s is a directory, and --offset and --ignore-zeros are for an image", source)
	case info.IsDir() && (o.Partition != 0 || len(o.Mounts) > 0):
		return nil, fmt.Errorf("%s is a directory, and --partition and --mount are for a disk", source)
	case info.IsDir() && o.Container:
	case info.IsDir():
		root, err := Entry(ctx, strings.TrimSuffix(source, "/")+"/", o)
		return &infile.Image{Root: root, WrapsContainer: infile.IsContainerDir(source)}, err
	case !info.Mode().IsRegular() && info.Mode().Type() != os.ModeDevice:
		return nil, fmt.Errorf("%s is neither a directory nor a file; to scan a pipe, give --keep FILE", source)
	}
	ref := infile.Ref{Name: o.Archive, Offset: o.Offset, IgnoreZeros: o.IgnoreZeros, Container: o.Container, Platform: o.Platform, Tag: o.Tag}
	options := infile.Options{Ref: ref, Label: o.Label, Mounts: o.Mounts, Partition: o.Partition, Warn: o.Warn}
	img, err := infile.List(ctx, source, options)
	if err != nil {
		return nil, err
	}
	if !img.IsDisk() && len(o.Mounts) > 0 {
		return nil, fmt.Errorf("%s is not a partitioned disk, so --mount does not apply", source)
	}
	if img.IsDisk() && o.Partition == 0 && o.prefix() != "" {
		img.Settings = nil // The layout does not describe a tree that has moved.
	}
	img.Root, err = o.finish(img.Root)
	return img, err
}

// Entry scans whatever is at source as itself, so a tar is one file and a
// symbolic link is not followed. Anything but a directory needs a Prefix, which
// becomes its path.
func Entry(ctx context.Context, source string, o Options) (*tree.Node, error) {
	host := infile.HostOptions{Stat: o.Stat, OneFileSystem: o.OneFileSystem}
	if o.Shallow != nil {
		host.Shallow = func(below string) bool { return o.Shallow(path.Join(o.prefix(), below)) }
	}
	root, err := infile.ReadHost(ctx, source, host)
	if err != nil {
		return nil, err
	}
	return o.finish(root)
}

func unwrapPath(err error) error {
	if pathErr, ok := err.(*os.PathError); ok { //nolint:errorlint // only the outermost repeats the path
		return pathErr.Err
	}
	return err
}

// prefix returns the clean prefix, with no slash at either end.
func (o *Options) prefix() string { return path.Clean("/" + o.Prefix)[1:] }

func (o *Options) finish(top *tree.Node) (*tree.Node, error) {
	for n := range top.All() {
		if o.AllRoot {
			n.UID, n.GID = 0, 0
		}
		if o.Overlay && n.Kind == tree.Dir {
			n.SetAttr("merge", "keep")
		}
	}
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
