// Package infile reads the images that package emit writes, and some other archives. A file or a
// stream goes in, and a tree comes out whose files point to their contents. [Set.Read] detects the
// format from the bytes, and [ReadHost] reads a directory of the host.
//
// Start reading at [Set.Read], and go on to reader.go. The table of formats is in formats.go.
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

// A Ref identifies the image that holds a file's content. On a file line it is stored in the
// attribute "archive" and the attributes that start with "archive.". A Ref can be a map key.
type Ref struct {
	Name        string
	Offset      int64 // bytes before the image in its file
	IgnoreZeros bool  // read a tar past its end-of-archive marker

	// Container selects the root filesystem of a container image instead of its blobs. Platform and
	// Tag, unless they are empty, choose among several images.
	Container     bool
	Platform, Tag string
}

// RefOf returns the image that a file points to. The Name is "" for a file on the host.
func RefOf(in *tree.Inode) Ref {
	r := Ref{Name: in.Attr("archive"), IgnoreZeros: in.Attr("archive.ignore-zeros") == "true"}
	if in.Attr("archive.image") == "true" {
		r.Container = true
		r.Platform = in.Attr("archive.platform")
		r.Tag = in.Attr("archive.tag")
	}
	if offset := in.Attr("archive.offset"); offset != "" {
		r.Offset, _ = tree.ParseSize(offset) // The tree has checked the value.
	}
	return r
}

// attrs returns the attributes that store r on a file line. It is the inverse of [RefOf].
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
	Label string               // the name of the file in messages; the default is its path
	Warn  func(message string) // reports what the tree cannot represent; may be nil

	Detect bool // take a tar that is a container image as if Container were set
	AsBase bool // give a container image its [Image.Base]

	// Watch applies when [Set.ReadStream] is given a regular file, such as a redirected standard input. It makes
	// [Set.CheckUnchanged] fail if that file has been modified.
	Watch bool

	// CacheDir, unless it is "", keeps the listings of the layers of a base between runs.
	CacheDir string

	// Mounts maps the numbers of a disk's partitions to mount points. It overrides the disk's
	// fstab.
	Mounts map[int]string
	// Partition, unless it is 0, is the only partition of a disk to read.
	Partition int
	// ContentsOnly says that only [Image.Content] is needed, so a disk gets no tree and no lines.
	ContentsOnly bool

	// Owners, if set, gets the user and group names of each tar member, and may change its IDs.
	Owners func(in *tree.Inode, user, group string)
	// AsZip, if set, forces the file to be read as a zip. It is called for each member and may
	// change the member, before the owner from the zip is applied. The arguments say whether the
	// member comes from a Unix system, and whether the zip states its type and mode.
	AsZip func(in *tree.Inode, fromUnix, hasMode bool)
}

// An Image is the result of reading a file: its tree, and the settings to write it again.
type Image struct {
	Ref      Ref    // how the image's files point back to the image
	Format   string // such as "tar", "cpio" or "squashfs"; "" for a directory
	Root     *tree.Node
	Settings []lexer.Action // set lines, and a disk's layout, for an output of the same format
	InPlace  []lexer.Action // more set lines, for an output that replaces the image's file

	WrapsContainer bool     // the entries are the blobs of a container image
	Parts          []string // the files that were read, if the image is a container image in a directory
	Base           *Base    // nil unless [Options.AsBase] is set
	Before, After  Outside  // the bytes of the file that are not part of the image
	// Set, unless it is nil, keeps the contents of the image's files readable until it is closed.
	Set *Set

	label   string       // the name of the file in messages
	members *input.Image // finds the content of a file by its name in the image
	disk    *disk.Source // nil unless the image is a partitioned disk, or a partition of one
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

// Content returns the content for a file line whose archive is this image. It is not safe for
// concurrent use.
func (img *Image) Content(in *tree.Inode) (*tree.Content, error) {
	if img.disk != nil {
		content, err := img.disk.Content(in.Source)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", img.label, err)
		}
		return content, nil
	}
	// The version chooses among members of the same name, and 0 means the last of them.
	version, _ := strconv.Atoi(cmp.Or(in.Attr("archive.version"), "0")) // The tree has checked the value.
	content, err := img.members.Content(in.Source, version)
	if err != nil {
		return nil, fmt.Errorf("%s %w", img.label, err) // The error starts with a verb: "has no file ...".
	}
	return content, nil
}

// Outside stands for the bytes that a file has before or after its image.
type Outside struct{ parts input.Outside }

// Find describes the bytes for a message, as in "the 512 bytes after its image". It returns "" if
// there are no such bytes, or only zeros. The [Set] that read the image must still be open.
func (o Outside) Find(ctx context.Context) (string, error) { return o.parts.Find(ctx) }

// A Set keeps the contents of any number of images readable, using a few file descriptors and one
// temporary file. Its zero value is ready for use.
type Set struct {
	files        input.Set
	scratchFiles []*input.Scratch // seekable copies of piped or compressed images

	listOnly bool    // whether the set belongs to [List]
	bases    []*Base // the bases that were read, whose digests are checked in the background
}

// Close releases the files of the set. No content of its images can be read afterwards.
func (s *Set) Close() {
	for _, base := range s.bases {
		base.Close()
	}
	s.files.Close()
	for _, f := range s.scratchFiles {
		f.Close()
	}
}

// CheckUnchanged fails if an image has been modified since it was opened, or if another run has
// replaced a file that this run is about to replace. It also waits for the background check of each
// base, and fails if a layer does not match its digest.
func (s *Set) CheckUnchanged(replaced ...string) error {
	damaged := s.checkBases()
	return cmp.Or(s.files.CheckUnchanged(replaced), damaged)
}

// Read reads the image in the file or on the block device at path. A container
// image may be a directory too.
func (s *Set) Read(ctx context.Context, path string, o Options) (*Image, error) {
	o.Label, o.Name = cmp.Or(o.Label, path), cmp.Or(o.Name, path)
	if o.Container && isDir(path) {
		r := s.newReader(ctx, o, 0) // A directory has no size.
		return r.finish(r.readLayout(path))
	}
	f, err := s.files.Open(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err // The message names the file by its label instead.
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", o.Label, err)
	}
	r := s.newReader(ctx, o, f.Size)
	return r.finish(r.read(f))
}

// ReadStream reads an image from the current position of src. If src is a regular file, the caller
// must keep it open. The options must have a Name.
func (s *Set) ReadStream(ctx context.Context, src io.Reader, o Options) (*Image, error) {
	o.Label = cmp.Or(o.Label, o.Name)
	if f, offset, size := regularFile(src); f != nil {
		if o.Watch {
			s.files.Watch(f, o.Label)
		}
		r := s.newReader(ctx, o, size)
		return r.finish(r.read(s.files.NewFile(io.NewSectionReader(f, offset, size), size)))
	}
	r := s.newReader(ctx, o, math.MaxInt64) // The size of a pipe is unknown.
	return r.finish(r.readPipe(src))
}

// regularFile returns src as a file, with its current offset and the number of bytes that are left.
// It returns nil if src is not a regular file.
func regularFile(src io.Reader) (_ *os.File, offset, size int64) {
	f, ok := src.(*os.File)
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

// List is like [Set.Read] for a caller that needs no contents, so nothing is unpacked. The files of
// the tree have no Content, and [Image.Content] must not be called.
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
