// Package infile reads what package emit writes, and archives of some other
// kinds. [Set.Read] tells an image's format by its content, and returns its
// entries with their contents attached. [ReadHost] does so for a directory.
package infile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"math"
	"os"
	"strconv"

	"mogrify/emit/internal/disk"
	"mogrify/emit/internal/input"
	"mogrify/lexer"
	"mogrify/transform/tempfile"
	"mogrify/transform/tree"
)

// A Ref is how the line of a file points back to an image, by the attribute
// archive and those that start with "archive.". It can be a map's key.
type Ref struct {
	Name        string
	Offset      int64 // bytes before the image in its file
	IgnoreZeros bool  // a tar goes on past its end mark

	// Container stands for the root of a container image, and not for its blobs.
	// Platform and Tag, unless empty, choose among several.
	Container     bool
	Platform, Tag string
}

// RefOf returns what a file points to. Its Name is "" for a file on the host.
func RefOf(in *tree.Inode) Ref {
	r := Ref{Name: in.Attr("archive"), IgnoreZeros: in.Attr("archive.ignore-zeros") == "true"}
	if in.Attr("archive.image") == "true" {
		r.Container, r.Platform, r.Tag = true, in.Attr("archive.platform"), in.Attr("archive.tag")
	}
	if offset := in.Attr("archive.offset"); offset != "" {
		r.Offset, _ = tree.ParseSize(offset) // which the tree has checked
	}
	return r
}

func (r *Ref) attrs() []lexer.Attr {
	var in tree.Inode
	in.SetAttr("archive", r.Name)
	if r.Offset != 0 {
		in.SetAttr("archive.offset", strconv.FormatInt(r.Offset, 10))
	}
	if r.IgnoreZeros {
		in.SetAttr("archive.ignore-zeros", "true")
	}
	if r.Container {
		in.SetAttr("archive.image", "true")
	}
	if r.Container && r.Platform != "" {
		in.SetAttr("archive.platform", r.Platform)
	}
	if r.Container && r.Tag != "" {
		in.SetAttr("archive.tag", r.Tag)
	}
	return in.Attrs
}

// Options change how an image is read.
type Options struct {
	Ref
	Label string               // what messages call the file, if not its path
	Warn  func(message string) // is told of what the entries cannot carry; may be nil

	Detect bool // take a tar that is a container image as if Container were set
	Watch  bool // have [Set.CheckUnchanged] check a stream that is a regular file
	AsBase bool // give a container image its [Image.Base]

	// CacheDir, unless it is "", keeps the listings of the layers of a base between runs.
	CacheDir string

	// Mounts has the mount points of a disk's partitions by their numbers, and goes before its fstab.
	Mounts map[int]string
	// Partition, unless it is 0, is the only partition of a disk to read.
	Partition int
	// ContentsOnly says that only [Image.Content] is needed, so a disk gets no tree and no lines.
	ContentsOnly bool

	// Owners, if set, may change the numbers of a tar's member by its names.
	Owners func(in *tree.Inode, user, group string)
	// AsZip, if set, takes the file for a zip, whatever it starts with. It may change
	// each member before that gets the owner that the zip states. It is told whether
	// the member is from a Unix system, and whether the zip states its type and mode.
	AsZip func(in *tree.Inode, fromUnix, hasMode bool)
}

// An Image is what a file holds.
type Image struct {
	Ref      Ref    // by which its files point back to it
	Format   string // such as "tar", "cpio" or "squashfs"; "" for a directory
	Root     *tree.Node
	Settings []lexer.Action // set lines, and a disk's layout, for an output of the same format
	InPlace  []lexer.Action // further ones, for an output that replaces its file

	WrapsContainer bool     // its entries are the blobs of a container image
	Parts          []string // the files that were read, of an image that is a directory
	Base           *Base
	Before, After  Outside
	// Set, unless it is nil, keeps the contents.
	Set *Set

	label   string
	members *input.Image
	disk    *disk.Source
}

// Lines yields the set lines, and then those of [tree.Node.Lines].
func (img *Image) Lines() iter.Seq[*lexer.Action] {
	return func(yield func(*lexer.Action) bool) {
		for i := range img.Settings {
			if !yield(&img.Settings[i]) {
				return
			}
		}
		img.Root.Lines()(yield)
	}
}

// Content returns the content that a file line names, which has this image for
// its archive. It is not safe for concurrent use.
func (img *Image) Content(in *tree.Inode) (*tree.Content, error) {
	if img.disk != nil {
		content, err := img.disk.Content(in.Source)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", img.label, err)
		}
		return content, nil
	}
	version, _ := strconv.Atoi(cmp.Or(in.Attr("archive.version"), "0")) // which the tree has checked
	content, err := img.members.Content(in.Source, version)
	if err != nil {
		return nil, fmt.Errorf("%s %w", img.label, err)
	}
	return content, nil
}

// Outside stands for the bytes that a file has before or after its image.
type Outside struct{ parts input.Outside }

// Find names such bytes, as in "the 512 bytes after its image". It returns "" if
// there are none but zeros. The [Set] that read the image must still be open.
func (o Outside) Find(ctx context.Context) (string, error) { return o.parts.Find(ctx) }

// A Set keeps what the contents of any number of images are read from, with a
// few descriptors and one temporary file. Its zero value is ready for use.
type Set struct {
	files  input.Set
	copies []*input.Scratch // of images that came through a pipe, and need seeking

	listOnly bool
	bases    []*Base
}

// Close ends the life of all contents.
func (s *Set) Close() {
	for _, base := range s.bases {
		base.Close()
	}
	s.files.Close()
	for _, f := range s.copies {
		f.Close()
	}
}

// CheckUnchanged fails if an image has been written to since it was opened, or if
// another run has replaced one that this run is about to replace. It also fails if
// a layer of a base does not have its digest, which is checked in the background.
func (s *Set) CheckUnchanged(replaced ...string) error {
	damaged := s.checkBases()
	return cmp.Or(s.files.CheckUnchanged(replaced), damaged)
}

// Read reads the image in the file or on the block device at path. A container
// image may be a directory too.
func (s *Set) Read(ctx context.Context, path string, o Options) (*Image, error) {
	o.Label, o.Name = cmp.Or(o.Label, path), cmp.Or(o.Name, path)
	if o.Container && isDir(path) {
		r := s.newReading(ctx, o, 0)
		return r.finish(r.layout(path))
	}
	f, err := s.files.Open(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", o.Label, err)
	}
	r := s.newReading(ctx, o, f.Size)
	return r.finish(r.read(f))
}

// ReadStream reads the image that is the rest of in, which must stay open if it
// is a regular file. Options must have a Name.
func (s *Set) ReadStream(ctx context.Context, in io.Reader, o Options) (*Image, error) {
	o.Label = cmp.Or(o.Label, o.Name)
	if f, offset, size := regular(in); f != nil {
		if o.Watch {
			s.files.Watch(f, o.Label)
		}
		r := s.newReading(ctx, o, size)
		return r.finish(r.read(s.files.NewFile(io.NewSectionReader(f, offset, size), size)))
	}
	r := s.newReading(ctx, o, math.MaxInt64)
	return r.finish(r.pipe(in))
}

// regular returns nil unless in is a regular file, and else what is left of that.
func regular(in io.Reader) (_ *os.File, offset, size int64) {
	f, ok := in.(*os.File)
	if !ok {
		return nil, 0, 0
	}
	info, statErr := f.Stat()
	offset, err := f.Seek(0, io.SeekCurrent)
	if errors.Join(statErr, err) != nil || !info.Mode().IsRegular() {
		return nil, 0, 0
	}
	return f, offset, max(info.Size()-offset, 0)
}

// List is [Set.Read] for a caller that needs no content, so nothing is unpacked.
// The files have none, and [Image.Content] must not be called.
func List(ctx context.Context, path string, o Options) (*Image, error) {
	// The blobs of a container image are needed to list it.
	s := &Set{files: input.Set{ListOnly: !o.Container}, listOnly: true}
	defer s.Close()
	img, err := s.Read(ctx, path, o)
	if err != nil {
		return nil, err
	}
	for n := range img.Root.All() {
		n.Content = nil
	}
	img.members = nil
	return img, nil
}

// TempFile returns a file in TMPDIR that has no name, and so is never left behind.
func TempFile() (*os.File, error) { return tempfile.Unnamed() }
