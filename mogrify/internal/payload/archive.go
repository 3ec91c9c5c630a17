package payload

import (
	"context"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/transform/hostpath"
	"mogrify/transform/tree"
)

// An openedArchive is the result of reading an image: the image without its tree, or else the error.
type openedArchive struct {
	members *infile.Image
	err     error
}

// Read reads the image at path, and keeps the image for the lines that point to it. The path
// is used as it is, and is not looked up in the search directories.
func (s *Store) Read(ctx context.Context, path string, o infile.Options) (*infile.Image, error) {
	// Detect is set for an image that is itself an input. It is not set for an image that a line points to.
	if isInput := o.Detect; isInput && s.ListOnly {
		if img := listImage(ctx, path, o); img != nil {
			return img, nil
		}
	}
	img, err := s.images.Read(ctx, path, o)
	if err == nil {
		s.AddDependency(path)
		s.imageFiles = append(s.imageFiles, ImageFile{
			Path:        path,
			Format:      img.Format,
			IsContainer: img.Ref.Container,
			IsDisk:      img.IsDisk(),
			InPlace:     img.InPlace,
			Before:      img.Before,
			After:       img.After,
		})
		for _, part := range img.Parts {
			s.AddDependency(part)
		}
		s.Keep(img)
	}
	return img, err
}

// An ImageFile is a file that an image was read from.
type ImageFile struct {
	Path, Format  string
	IsContainer   bool
	IsDisk        bool
	InPlace       []lexer.Action // the settings for an output that replaces the file
	Before, After infile.Outside // the bytes of the file that lie outside the image
}

// Images returns the files that [Store.Read] has read.
func (s *Store) Images() []ImageFile { return s.imageFiles }

// RecordReference records the image that a line points to, if any, even if the line is dropped later.
func (s *Store) RecordReference(a *lexer.Action) {
	if a.Get("archive") == "" {
		return
	}
	if s.referenced == nil {
		s.referenced = map[infile.Ref]bool{}
	}
	if ref := infile.RefOf(&tree.Inode{Attrs: a.Attrs}); !s.referenced[ref] {
		// The strings are copied, since a substring of a line would keep its whole input in memory.
		ref.Name = strings.Clone(ref.Name)
		ref.Platform = strings.Clone(ref.Platform)
		ref.Tag = strings.Clone(ref.Tag)
		s.referenced[ref] = true
	}
}

// ReadReferenced reads each image that [Store.RecordReference] has recorded, if shouldRead is true of its
// path and it has not been read yet. The purpose is to add the image to [Store.Images], so that the caller can
// check the file before an output replaces it. No content is taken from the image here, so an image that
// cannot be read is skipped.
func (s *Store) ReadReferenced(ctx context.Context, shouldRead func(path string) bool) {
	for ref := range s.referenced {
		path, err := s.findArchive(ref)
		if _, isRead := s.archives[ref]; !isRead && err == nil && shouldRead(path) {
			_, _ = s.Read(ctx, path, infile.Options{Ref: ref, ContentsOnly: true})
		}
	}
	s.referenced = nil
}

// ReadStream is [Store.Read] for an image that has no path.
func (s *Store) ReadStream(ctx context.Context, in io.Reader, o infile.Options) (*infile.Image, error) {
	img, err := s.images.ReadStream(ctx, in, o)
	if err == nil {
		s.Keep(img)
	}
	return img, err
}

// Adopt is like [Store.ReadStream], but takes ownership of f: [Store.Close] closes the file.
func (s *Store) Adopt(ctx context.Context, f *os.File, o infile.Options) (*infile.Image, error) {
	s.adopted = append(s.adopted, f)
	return s.ReadStream(ctx, f, o)
}

// Keep registers an image, so that the lines that point to the image find their contents there.
func (s *Store) Keep(img *infile.Image) {
	if img.Set != nil && !slices.Contains(s.sets, img.Set) {
		s.sets = append(s.sets, img.Set)
	}
	// Only the table of members is needed later, so a copy without the trees is kept.
	members := *img
	members.Root, members.Base = nil, nil
	s.setArchive(img.Ref, openedArchive{members: &members})
}

// CheckUnchanged fails if any image of the store has been modified since it was opened. The arguments
// are the paths that this run is about to replace. [infile.Set.CheckUnchanged] has the details.
func (s *Store) CheckUnchanged(replaced ...string) error {
	for _, set := range s.sets {
		if err := set.CheckUnchanged(replaced...); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) setArchive(ref infile.Ref, o openedArchive) {
	if s.archives == nil {
		s.archives = map[infile.Ref]openedArchive{}
	}
	s.archives[ref] = o
}

// locateInArchive returns the content of a member of an image. The image is read on first use.
// An error is remembered too, so that a bad image is not read again for each member.
func (s *Store) locateInArchive(ctx context.Context, ref infile.Ref, in *tree.Inode) (*tree.Content, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, ok := s.archives[ref]; !ok {
		path, err := s.findArchive(ref)
		if err == nil {
			_, err = s.Read(ctx, path, infile.Options{Ref: ref, ContentsOnly: true})
		}
		if err != nil {
			s.setArchive(ref, openedArchive{err: err})
		}
	}
	o := s.archives[ref]
	if o.err != nil {
		return nil, o.err
	}
	return o.members.Content(in)
}

// findArchive returns the path of an image: a regular file, a block device or a container's directory.
func (s *Store) findArchive(ref infile.Ref) (path string, err error) {
	name := ref.Name
	file, err := s.Find(name)
	if err == nil {
		return file.HostPath(), nil
	}
	if info, statErr := os.Stat(name); statErr == nil && info.Mode().Type() == os.ModeDevice {
		return name, nil
	}
	if layout := s.findLayout(name); ref.Container && layout != "" {
		return layout, nil
	}
	return "", err
}

// findLayout is [Store.Find] for a container image that is a directory. It returns the directory's path,
// or "" if there is no such directory.
func (s *Store) findLayout(name string) string {
	var paths []string
	for _, dir := range s.Dirs {
		paths = append(paths, hostpath.Join(dir, name))
	}
	if len(s.Dirs) == 0 || filepath.IsAbs(name) {
		paths = append(paths, name)
	}
	if i := slices.IndexFunc(paths, infile.IsContainerDir); i >= 0 {
		return paths[i]
	}
	return ""
}

// ReleaseMembers frees the tables of members that [Store.Locate] uses. Call it once all files are located.
// It keeps the tables of disks, whose partitions and blobs are located later.
func (s *Store) ReleaseMembers() {
	maps.DeleteFunc(s.archives, func(_ infile.Ref, o openedArchive) bool {
		return o.members == nil || !o.members.IsDisk()
	})
}

// listImage reads the entries of an image without unpacking their contents. It returns nil if the
// image needs a full read. It also returns nil after an error, which the full read then reports.
func listImage(ctx context.Context, path string, o infile.Options) *infile.Image {
	img, err := infile.List(ctx, path, o)
	if err != nil {
		return nil
	}
	// A compressed tar may be a container image, and only the contents of its files can show that.
	// So a tar that has a container's index or manifest needs the full read.
	mayBeContainer := img.Root.Child("index.json") != nil || img.Root.Child("manifest.json") != nil
	if img.Format == "tar" && mayBeContainer {
		return nil
	}
	return img
}
